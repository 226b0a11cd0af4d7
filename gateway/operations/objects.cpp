// Operations that store or delete whole objects.
#include "common/base/units.h"
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/transfers.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/conditions.h"
#include "gateway/protocol/encoding.h"
#include "gateway/protocol/tags.h"

namespace mendcast::s3 {
namespace {

// Deletes `key` if it meets `condition`. Deleting a missing key succeeds, unless the condition has
// an If-Match.
Result<> delete_if(const Call& call, const std::string& key, const Condition& condition) {
  const std::string name = call.request.bucket + "/" + key;
  TRY(authorize_condition(call, condition));
  const Result<> removed = client::remove_if(
      call.link, name, TRY(client::precondition_for(condition, name)), call.cancellation());
  return is_missing(removed) && !condition.if_match ? Result<>() : removed;
}

// Handles one <Object> element of a DeleteObjects request. An entry with an ETag condition is
// deleted immediately. Any other is appended to `names`, for the caller to delete in one batch.
Result<> process_delete_entry(const Call& call, const pugi::xml_node& entry,
                              std::vector<std::string>& names) {
  if (!entry.child("LastModifiedTime").empty() || !entry.child("Size").empty() ||
      !matches_list(entry.child("VersionId").text().as_string("null"), "null"))
    return refuse(ErrorCode::NotImplemented, "a delete by version, time or size is not supported");
  const std::string key = text_in(entry.child("Key"));
  TRY(check_key(key));
  if (!entry.child("ETag").empty()) return delete_if(call, key, {text_in(entry.child("ETag"))});
  names.push_back(call.request.bucket + "/" + key);
  return {};
}

Result<> delete_listed(const Call& call, const std::string& body) {
  const pugi::xml_document document = TRY(parse_xml(body, "Delete"));
  const auto entries = document.document_element().children("Object");
  if (entries.begin() == entries.end() ||
      std::cmp_greater(std::distance(entries.begin(), entries.end()), limits::page_entries))
    return refuse(ErrorCode::MalformedXML, "a request must list 1 to {} objects to delete",
                  limits::page_entries);

  const bool is_quiet = document.document_element().child("Quiet").text().as_bool();
  XmlDocument result("DeleteResult");
  std::vector<std::string> names;
  for (const pugi::xml_node& entry : entries) {
    if (call.cancellation().stop_requested())
      return fail(ErrorKind::unavailable, "the request was cancelled");
    const std::string key = text_in(entry.child("Key"));
    if (const Result<> processed = process_delete_entry(call, entry, names); !processed) {
      const auto [code, status] = response_for(processed.error().code);
      // If the cluster is unavailable, stop: every remaining entry would take just as long to fail.
      if (status == 503) return processed.error();
      // A key that is too long is not echoed, because escaping could multiply its size.
      result.child("Error")
          .add("Key", key.size() > limits::object_name_bytes ? "" : key)
          .add("Code", code)
          .add("Message", processed.error().message);
    } else if (!is_quiet) {
      result.child("Deleted").add("Key", key);
    }
  }
  TRY(remove_if_present(call, names));
  return call.answer(result);
}

Result<> answer_copy(const Call& call, const Result<pb::Object>& stored) {
  return call.answer(copy_result(TRY(stored)));
}

Result<bool> is_replace_directive(const Request& request, const std::string& directive) {
  const std::string value = request.header(directive);
  if (value.empty() || value == "COPY" || value == "REPLACE") return value == "REPLACE";
  return refuse(ErrorCode::InvalidArgument, "{} must be COPY or REPLACE", directive);
}

// Returns the copy's name, metadata, headers and tags, taken from `source` or from the request as
// its directives specify. The checksum is not included.
Result<pb::Object> describe_copy(const Request& request, const pb::Object& source) {
  pb::Object copy = client::object_named(request.object_name());
  if (TRY(is_replace_directive(request, "x-amz-metadata-directive"))) {
    copy = TRY(object_from_request(copy.name(), request));
  } else {
    *copy.mutable_metadata() = source.metadata();
    *copy.mutable_headers() = source.headers();
    for (const auto& [name, value] : checksum_headers(source)) copy.mutable_headers()->erase(name);
  }
  const bool replaces_tags = TRY(is_replace_directive(request, "x-amz-tagging-directive"));
  *copy.mutable_tags() = replaces_tags ? TRY(tags_in_header(request)) : source.tags();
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

}  // namespace

Result<> put_object(const Call& call) {
  const pb::Object object =
      TRY(store_body(call, TRY(object_from_request(call.request.object_name(), call.request)), ""));
  http::Headers headers = checksum_headers(object);
  headers["etag"] = quoted_etag(object);
  return call.answer(200, headers);
}

Result<> copy_object(const Call& call) {
  const Request& request = call.request;
  TRY(ensure_bucket_record(call));
  const std::string named = request.header("x-amz-checksum-algorithm");
  const std::string algorithm = named.empty() ? "" : TRY(parse_algorithm(named));
  const std::string original = TRY(copy_source(request));
  if (original == request.object_name()) {
    if (!TRY(is_replace_directive(request, "x-amz-metadata-directive")) &&
        !TRY(is_replace_directive(request, "x-amz-tagging-directive")) && algorithm.empty() &&
        !request.headers.contains("x-amz-storage-class"))
      return refuse(ErrorCode::InvalidRequest,
                    "a copy of an object onto itself must replace its metadata or its tags");
    if (algorithm.empty() || TRY(find_object(call)).headers().contains(checksum_prefix + algorithm))
      return copy_in_place(call);
  }
  return answer_copy(
      call,
      store_copy(call, original, std::bind_front(describe_copy, std::cref(request)), algorithm));
}

Result<> delete_object(const Call& call) {
  TRY(ensure_bucket_record(call));
  TRY(delete_if(call, call.request.key, write_condition(call.request)));
  return call.answer(204);
}

Result<> delete_objects(const Call& call) {
  TRY(ensure_bucket_record(call));
  return delete_listed(call, TRY(Body::receive_whole(call)));
}

}  // namespace mendcast::s3
