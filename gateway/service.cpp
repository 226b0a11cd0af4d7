#include "gateway/service.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/http/exposition.h"
#include "gateway/operations/cors.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/unsupported.h"
#include "gateway/routes.h"

namespace mendcast::s3 {
namespace {

const std::string metrics_path = "/_metrics";  // which no bucket can have

Result<> check_right(const Caller& caller, const Credentials& credentials,
                     const std::string& bucket, Right right, bool is_open) {
  if ((right != Right::write && caller.rights.may_read(bucket)) ||
      (right != Right::read && caller.rights.may_write(bucket)) ||
      (is_open && credentials.public_buckets.contains(bucket)))
    return {};
  if (caller.access_key.empty())
    return refuse(ErrorCode::AccessDenied,
                  "this is not open to anonymous access; sign the request with a key from the "
                  "gateway's --credentials");
  return refuse(
      ErrorCode::AccessDenied,
      "this key may not {0} the bucket '{1}'; that needs {1}:{2} in the gateway's --credentials",
      right == Right::write ? "write to" : "read", bucket, right == Right::write ? 'w' : 'r');
}

Result<> authorize(const Call& call, const Credentials& credentials, const Route& route) {
  if (route.target == Target::service && !call.caller.access_key.empty()) return {};
  TRY(check_right(call.caller, credentials, call.request.bucket, route.right, route.is_open));
  if (route.method != "PUT" || call.request.header("x-amz-copy-source").empty()) return {};
  const std::string source = TRY(copy_source(call.request));
  return check_right(call.caller, credentials, split(source, '/')[0], Right::read, true);
}

// The bucket that `host` would name under some domain, or "".
Result<std::string> bucket_in_host(const Call& call, const std::string& host) {
  if (is_like_an_address(host)) return std::string();
  for (size_t dot = host.rfind('.'); dot != std::string::npos && dot > 0;
       dot = host.rfind('.', dot - 1)) {
    std::string name = host.substr(0, dot);
    const Result<pb::Object> found = find_bucket(call, name);
    if (has_code(found, ErrorCode::NoSuchBucket)) continue;
    TRY(found);
    return name;
  }
  return std::string();
}

// Outside the domain, the first part of such a client's key would be taken for the bucket.
Result<> check_one_bucket_is_meant(const Call& call) {
  const Request& request = call.request;
  const std::string host = request.host();
  const std::string other = TRY(bucket_in_host(call, host));
  if (other.empty() || other == request.bucket) return {};
  const Result<pb::Object> own = find_bucket(call, request.bucket);
  const bool is_new = has_code(own, ErrorCode::NoSuchBucket);
  if (!own && !is_new) return own.error();
  // The put of an empty object would make a bucket.
  if (is_new && (request.method != "PUT" || !request.key.empty())) return {};
  return refuse(
      ErrorCode::InvalidRequest,
      "the host names the bucket '{}' and the path '{}', so nothing was changed. Start the "
      "gateway with --domain {} if the host is right, or with --domain {} if the path is",
      other, request.bucket, host.substr(other.size() + 1), host);
}

}  // namespace

void Service::serve(http::Exchange& exchange) {
  const auto responder = std::make_shared<Responder>(exchange, metrics_);
  responder->conclude(carry_out(responder));
}

Result<> Service::carry_out(const std::shared_ptr<Responder>& responder) {
  Request request = TRY(Request::from(responder->exchange.request(), domain_));
  if (request.only_reads() && !request.has_bucket_in_host && request.raw_path == metrics_path) {
    responder->exchange.respond(200, {{"content-type", http::Exposition::content_type}},
                                metrics_.text());
    return {};
  }
  if (request.method == "OPTIONS") {
    responder->operation = "Preflight";
    return answer_preflight(link_, request, *responder);
  }
  TRY(add_cors_headers(link_, request, *responder));

  const std::shared_ptr<const Credentials> credentials = keys_.copy();
  Caller caller = TRY(authenticate(request, *credentials, unix_milliseconds() / 1000));
  responder->access_key = caller.access_key;
  if (!caller.access_key.empty()) responder->exchange.mark_authenticated();
  const Route& route = *TRY(find_route(request));
  const Result<> supported = check_supported(request, route.selector + " " + route.taken);
  if (supported) responder->operation = route.name;

  const auto call = std::make_shared<Call>(responder, std::move(request), std::move(caller), link_);
  TRY(authorize(*call, *credentials, route));
  TRY(supported);
  if (route.target == Target::object) {
    if (!is_bucket_name(call->request.bucket)) return no_bucket_can_be(call->request.bucket);
    TRY(check_key(call->request.key));
  }
  const bool is_at_domain = call->request.has_bucket_in_host || call->request.host() == domain_;
  if (!is_at_domain && !call->request.only_reads()) TRY(check_one_bucket_is_meant(*call));
  return route.operation(*call);
}

}  // namespace mendcast::s3
