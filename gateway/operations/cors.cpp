#include "gateway/operations/cors.h"

#include "common/model/object_key.h"
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/cors_rules.h"

namespace mendcast::s3 {
namespace {

// A bucket's CORS rules are stored as XML in this header of the bucket's CORS record.
const std::string rules_header = "rules";

Result<std::optional<CorsRules>> load_rules(client::Link& link, const std::string& bucket) {
  if (!is_bucket_name(bucket)) return std::optional<CorsRules>();
  const Result<pb::Location> found = client::Directory(link).locate(CorsKey{bucket}.encode());
  if (is_missing(found)) return std::optional<CorsRules>();
  pb::Object record = TRY(found).write().object();
  return std::optional(TRY(CorsRules::parse((*record.mutable_headers())[rules_header])));
}

Result<> store_rules(const Call& call, const std::string& body) {
  const std::string rules = TRY(CorsRules::parse(body)).document().text();
  if (rules.size() > limits::cors_bytes)
    return refuse(ErrorCode::MaxMessageLengthExceeded,
                  "a bucket's CORS rules may have at most {} bytes", limits::cors_bytes);
  pb::Object record = client::object_named(CorsKey{call.request.bucket}.encode());
  (*record.mutable_headers())[rules_header] = rules;
  TRY(client::put_object(call.link, {.object = record, .stop = call.cancellation()}));
  return call.answer(200);
}

}  // namespace

Result<> answer_preflight(client::Link& link, const Request& request, Responder& responder) {
  const std::string origin = request.header("origin"),
                    method = request.header("access-control-request-method");
  if (origin.empty() || method.empty())
    return refuse(ErrorCode::InvalidRequest,
                  "OPTIONS needs Origin and Access-Control-Request-Method");
  http::Headers headers =
      TRY(load_rules(link, request.bucket))
          .value_or(CorsRules())
          .allow(origin, method, request.header("access-control-request-headers"));
  if (headers.empty())
    return refuse(ErrorCode::AccessForbidden,
                  "no CORS rule of the bucket allows this origin, method and headers; set one with "
                  "PutBucketCors");
  headers["vary"] = "Origin, Access-Control-Request-Headers, Access-Control-Request-Method";
  responder.respond(200, std::move(headers));
  return {};
}

// Vary is always set. Otherwise a cache could answer a cross-origin request with a response that it
// stored for a request without an Origin, which lacks the CORS headers.
Result<> add_cors_headers(client::Link& link, const Request& request, Responder& responder) {
  responder.headers["vary"] = "Origin";
  if (request.header("origin").empty()) return {};
  if (const std::optional<CorsRules> rules = TRY(load_rules(link, request.bucket)))
    responder.headers.merge(rules->allow(request.header("origin"), request.method));
  return {};
}

Result<> get_bucket_cors(const Call& call) {
  TRY(find_bucket(call, call.request.bucket));
  if (const std::optional<CorsRules> rules = TRY(load_rules(call.link, call.request.bucket)))
    return call.answer(rules->document());
  return refuse(ErrorCode::NoSuchCORSConfiguration, "the bucket has no CORS rules");
}

Result<> put_bucket_cors(const Call& call) {
  TRY(ensure_bucket_record(call));
  return store_rules(call, TRY(Body::receive_whole(call)));
}

Result<> delete_bucket_cors(const Call& call) {
  TRY(find_bucket(call, call.request.bucket));
  TRY(remove_if_present(call, {CorsKey{call.request.bucket}.encode()}));
  return call.answer(204);
}

}  // namespace mendcast::s3
