// Operations that store whole objects.
#include "common/base/units.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/transfers.h"
#include "gateway/protocol/attributes.h"

namespace mendcast::s3 {
namespace {

Result<> answer_copy(const Call& call, const Result<pb::Object>& stored) {
  const pb::Object copy = TRY(stored);
  return call.answer(copy_result(copy), new_object_headers(copy));
}

Result<bool> is_replace_directive(const Request& request, const std::string& directive) {
  const std::string value = request.header(directive);
  if (value.empty() || value == "COPY" || value == "REPLACE") return value == "REPLACE";
  return refuse(ErrorCode::InvalidArgument, "{} must be COPY or REPLACE", directive);
}

// Returns the copy's name, metadata, headers and tags, taken from `source` or from the request as
// its directives specify. The checksum is not included.
Result<pb::Object> describe_copy(const Request& request, const pb::Object& source) {
  pb::Object copy = TRY(object_from_request(request.object_name(), request));
  if (!TRY(is_replace_directive(request, "x-amz-metadata-directive"))) {
    *copy.mutable_metadata() = source.metadata();
    *copy.mutable_headers() = source.headers();
    for (const auto& [name, value] : checksum_headers(source)) copy.mutable_headers()->erase(name);
  }
  if (!TRY(is_replace_directive(request, "x-amz-tagging-directive")))
    *copy.mutable_tags() = source.tags();
  return copy;
}

// Copies an object onto itself as a metadata update, without moving any data.
Result<> copy_in_place(const Call& call) {
  return answer_copy(call, update_metadata(call, [&](pb::Object& object) -> Result<> {
                       TRY(check_copy_conditions(call.request, object));
                       pb::Object copy = TRY(describe_copy(call.request, object));
                       for (const auto& header : object.headers()) {
                         if (header.first.starts_with(checksum_prefix))
                           copy.mutable_headers()->insert(header);
                       }
                       *object.mutable_metadata() = copy.metadata();
                       *object.mutable_headers() = copy.headers();
                       *object.mutable_tags() = copy.tags();
                       object.set_modified_unix_ms(unix_milliseconds());
                       return {};
                     }));
}

// As in S3, an object can be copied onto itself only if the request changes something.
Result<> check_changes_something(const Request& request) {
  if (TRY(is_replace_directive(request, "x-amz-metadata-directive")) ||
      TRY(is_replace_directive(request, "x-amz-tagging-directive")) ||
      !request.header("x-amz-checksum-algorithm").empty() ||
      request.headers.contains("x-amz-storage-class") ||
      request.headers.contains(encryption_header))
    return {};
  return refuse(
      ErrorCode::InvalidRequest,
      "a copy of an object onto itself must replace its metadata, its tags or its encryption");
}

// Returns true if a copy onto itself needs neither a new checksum nor encryption.
Result<bool> can_keep_shards(const Call& call, const std::string& algorithm) {
  if (algorithm.empty() && call.link.data_keys().is_empty()) return true;
  const pb::Object object = TRY(find_object(call));
  return (algorithm.empty() || object.headers().contains(checksum_prefix + algorithm)) &&
         (object.has_encryption() || call.link.data_keys().is_empty());
}

}  // namespace

Result<> put_object(const Call& call) {
  TRY(check_new_object(call));
  const pb::Object object =
      TRY(store_body(call, TRY(object_from_request(call.request.object_name(), call.request)), ""));
  http::Headers headers = checksum_headers(object);
  headers.merge(new_object_headers(object));
  headers["etag"] = quoted_etag(object);
  return call.answer(200, headers);
}

Result<> copy_object(const Call& call) {
  const Request& request = call.request;
  const pb::BucketSettings settings = TRY(ensure_bucket_record(call));
  TRY(check_new_object(call));
  const std::string named = request.header("x-amz-checksum-algorithm");
  const std::string algorithm = named.empty() ? "" : TRY(parse_algorithm(named));
  const std::string original = TRY(copy_source(call));
  const bool is_onto_itself =
      original == request.object_name() ||
      (!is_versioned(settings) && original == select_version(request.object_name(), null_version));
  if (is_onto_itself) {
    TRY(check_changes_something(request));
    if (!is_versioned(settings) && TRY(can_keep_shards(call, algorithm)))
      return copy_in_place(call);
  }
  return answer_copy(
      call,
      store_copy(call, original, std::bind_front(describe_copy, std::cref(request)), algorithm));
}

}  // namespace mendcast::s3
