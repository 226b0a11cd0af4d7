#include "gateway/service.h"

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/http/exposition.h"
#include "gateway/operations/cors.h"
#include "gateway/operations/transfers.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/unsupported.h"
#include "gateway/routes.h"

namespace mendcast::s3 {
namespace {

// These paths cannot collide with a bucket, because bucket names cannot contain an underscore.
const std::string metrics_path = "/_metrics";
const std::string ready_path = "/_ready";

// Returns the object, or the prefix of names, that the request is about.
std::string subject_of(const Request& request, const Route& route) {
  return request.bucket + "/" +
         (route.right == Right::list ? request.parameter("prefix") : request.key);
}

bool has_right(const Rights& rights, const Request& request, const Route& route) {
  const std::string subject = subject_of(request, route);
  switch (route.right) {
    case Right::read:
    case Right::list:
      return rights.may_read(subject);
    case Right::write:
      return rights.may_write(subject);
    case Right::either:
      return request.key.empty() ? rights.has_grant_in(request.bucket)
                                 : rights.may_read(subject) || rights.may_write(subject);
    case Right::write_some:
      return rights.may_write_in(request.bucket);
    case Right::unrestricted:
      return rights.unrestricted;
    case Right::none:
      break;
  }
  return true;
}

// A copy reveals its source's tags, and whether it exists, so a bucket's policy is not enough.
Result<> authorize_copy_source(const Call& call) {
  const std::string selector = TRY(copy_source(call));
  const std::string name = plain_name(selector);
  const size_t slash = name.find('/');
  if (call.caller.rights.may_read(name) ||
      TRY(exposure_of(call, name.substr(0, slash), name.substr(slash + 1), name != selector)) ==
          Exposure::bucket)
    return {};
  return lacks_grant(call, 'r', name);
}

// Checks the caller's rights. Returns false if the caller must not learn which keys exist, because
// only the bucket's policy lets it read.
Result<bool> authorize(const Call& call, const Route& route) {
  const Request& request = call.request;
  if (route.target == Target::service && !call.caller.access_key.empty()) return true;
  if (has_right(call.caller.rights, request, route)) {
    if (route.method == "PUT" && !request.header("x-amz-copy-source").empty())
      TRY(authorize_copy_source(call));
    return true;
  }
  if (route.public_at) {
    const bool wants_versions =
        request.parameters.contains("versionId") || route.selector == "versions";
    const Exposure exposure = TRY(exposure_of(call, request.bucket, request.key, wants_versions));
    if (exposure >= *route.public_at) return exposure == Exposure::bucket;
  }
  if (route.right == Right::unrestricted)
    TRY(check_unrestricted(call, fmt::format("use {}", route.name)));
  return lacks_grant(call, request.is_read_only() ? 'r' : 'w', subject_of(request, route));
}

// Returns an existing bucket whose name, followed by a dot, is a prefix of `host`. Returns "" if
// there is none.
Result<std::string> bucket_in_host(const Call& call, const std::string& host) {
  if (looks_like_ip_address(host)) return std::string();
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

// Rejects a write that may be a virtual-hosted-style request to a host outside --domain. Such a
// request is parsed as path-style, so the first component of its key would be mistaken for the
// bucket, and the wrong bucket could be changed.
Result<> check_bucket_is_unambiguous(const Call& call) {
  const Request& request = call.request;
  const std::string host = request.host();
  const std::string host_bucket = TRY(bucket_in_host(call, host));
  if (host_bucket.empty() || host_bucket == request.bucket) return {};
  const Result<pb::Object> path_bucket = find_bucket(call, request.bucket);
  const bool is_new = has_code(path_bucket, ErrorCode::NoSuchBucket);
  if (!path_bucket && !is_new) return path_bucket.error();
  // If the path's bucket does not exist, the request will fail harmlessly. The exception is a PUT
  // of an empty object whose key has no slash, which would be mistaken for CreateBucket.
  if (is_new && (request.method != "PUT" || !request.key.empty())) return {};
  return refuse(
      ErrorCode::InvalidRequest,
      "the host names the bucket '{}' and the path '{}', so nothing was changed. Start the "
      "gateway with --domain {} if the host is right, or with --domain {} if the path is",
      host_bucket, request.bucket, host.substr(host_bucket.size() + 1), host);
}

}  // namespace

void Service::serve(http::Exchange& exchange) {
  Responder responder(exchange, metrics_);
  responder.report_if_failed(dispatch(responder));
}

Result<> Service::dispatch(Responder& responder) {
  Request request = TRY(Request::from(responder.exchange.request(), domain_));
  const bool may_be_monitoring = request.is_read_only() && !request.has_bucket_in_host;
  if (may_be_monitoring && request.raw_path == ready_path) {
    const bool is_ready = readiness_.is_ready();
    responder.exchange.respond(is_ready ? 200 : 503, {{"content-type", "text/plain"}},
                               is_ready ? "ready\n" : "not ready; the gateway's log says why\n");
    return {};
  }
  if (may_be_monitoring && request.raw_path == metrics_path) {
    responder.exchange.respond(200, {{"content-type", http::Exposition::content_type}},
                               metrics_.text());
    return {};
  }
  if (request.method == "OPTIONS") {
    responder.operation = "Preflight";
    return answer_preflight(link_, request, responder);
  }
  TRY(add_cors_headers(link_, request, responder));

  const std::shared_ptr<const Credentials> credentials = keys_.copy();
  Caller caller = TRY(authenticate(request, *credentials, unix_milliseconds() / 1000));
  responder.access_key = caller.access_key;
  if (!caller.access_key.empty()) responder.exchange.mark_authenticated();
  const Route& route = *TRY(find_route(request));
  const Result<> supported =
      check_supported(request, route.selector + " " + route.supported_options);
  if (supported) responder.operation = route.name;

  const Call call(responder, std::move(request), std::move(caller), *credentials, link_);
  const bool may_see_keys = TRY(authorize(call, route));
  TRY(supported);
  if (route.target == Target::object) {
    if (!is_bucket_name(call.request.bucket)) return bad_bucket_name(call.request.bucket);
    TRY(check_key(call.request.key));
  }
  const bool is_at_domain = call.request.has_bucket_in_host || call.request.host() == domain_;
  if (!is_at_domain && !call.request.is_read_only()) TRY(check_bucket_is_unambiguous(call));
  Result<> outcome = route.operation(call);
  if (may_see_keys || !has_code(outcome, ErrorCode::NoSuchKey)) return outcome;
  responder.headers.erase("x-amz-delete-marker");
  responder.headers.erase(version_header);
  return lacks_grant(call, 'r', call.request.object_name());
}

}  // namespace mendcast::s3
