// Operations on whole objects.
#include "client/gateway/attributes.h"
#include "client/gateway/body.h"
#include "client/gateway/conditions.h"
#include "client/gateway/encoding.h"
#include "client/gateway/operations.h"
#include "client/gateway/store.h"
#include "common/base/text.h"

namespace mendcast::s3 {
namespace {

// The head of the answer to a GET or a HEAD.
struct Head {
  int status = 200;
  http::Headers headers;
  GetOptions range;
};

Result<Head> head_for(const Request& request, const pb::Object& object) {
  const uint64_t size = content_bytes(object);
  Head head{200, headers_of(object), {0, size}};
  for (const std::string name : content_headers) {
    if (!request.parameters.contains("response-" + name)) continue;
    head.headers[name] = request.parameter("response-" + name);
    if (!fits_header(head.headers[name]))
      return refuse(Fault::InvalidArgument, "response-{} has a control character", name);
  }
  const Precondition precondition = weigh_conditions(request, "", object);
  if (precondition == Precondition::failed)
    return refuse(Fault::PreconditionFailed, "the object does not meet the request's conditions");
  if (precondition == Precondition::not_modified) return Head{304, head.headers, {0, 0}};

  const std::string version = request.header("if-range");
  const bool is_that_version = version.empty() || version == head.headers["etag"] ||
                               version == head.headers["last-modified"];
  if (const std::optional<GetOptions> range =
          TRY(parse_range(is_that_version ? request.header("range") : "", size))) {
    head.headers["content-range"] =
        fmt::format("bytes {}-{}/{}", range->offset, range->offset + range->length - 1, size);
    return Head{206, head.headers, *range};
  }
  if (request.header("x-amz-checksum-mode") == "ENABLED")
    head.headers.merge(checksum_headers(object));
  return head;
}

Result<> check_deletion(const pugi::xml_node& entry) {
  for (const pugi::xml_node& field : entry.children()) {
    const std::string_view name = field.name();
    if (!name.empty() && name != "Key" &&
        !(name == "VersionId" && std::string_view(field.child_value()) == "null"))
      return refuse(Fault::NotImplemented, "a delete by {} is not supported", name);
  }
  return check_key(text_in(entry.child("Key")));
}

Result<> delete_listed(const Call& call, const std::string& body) {
  const pugi::xml_document document = TRY(parse_xml(body, "Delete"));
  const auto entries = document.document_element().children("Object");
  if (entries.begin() == entries.end() ||
      std::cmp_greater(std::distance(entries.begin(), entries.end()), limits::page_entries))
    return refuse(Fault::MalformedXML, "a request deletes 1 to {} objects", limits::page_entries);

  XmlDocument result("DeleteResult");
  std::vector<std::string> names;
  for (const pugi::xml_node& entry : entries) {
    const std::string key = text_in(entry.child("Key"));
    if (const Result<> fit = check_deletion(entry); !fit) {
      result.child("Error")
          .add("Key", key)
          .add("Code", verdict_on(fit.error()).code)
          .add("Message", fit.error().message);
      continue;
    }
    names.push_back(call.request.bucket + "/" + key);
    if (!document.document_element().child("Quiet").text().as_bool())
      result.child("Deleted").add("Key", key);
  }
  TRY(remove_if_there(call, names));
  return call.answer(result);
}

Result<> answer_put(const Call& call, const Result<pb::Object>& stored) {
  const pb::Object object = TRY(stored);
  http::Headers headers = checksum_headers(object);
  headers["etag"] = etag_of(object);
  return call.answer(200, headers);
}

Result<> answer_copy(const Call& call, const Result<pb::Object>& stored) {
  const pb::Object copy = TRY(stored);
  XmlDocument result("CopyObjectResult");
  add_checksum(
      result.add("ETag", etag_of(copy)).add("LastModified", xml_date(copy.modified_unix_ms())),
      copy, true);
  return call.answer(result);
}

}  // namespace

Result<> put_object(const Call& call) {
  TRY(claim_bucket(call));
  return store_body(call, TRY(describe(call.request.object_name(), call.request)), "", answer_put);
}

Result<> copy_object(const Call& call) {
  const Request& request = call.request;
  TRY(claim_bucket(call));
  const std::string directive = request.header("x-amz-metadata-directive");
  const std::string algorithm = request.header("x-amz-checksum-algorithm");
  if (!directive.empty() && directive != "COPY" && directive != "REPLACE")
    return refuse(Fault::InvalidArgument, "x-amz-metadata-directive is COPY or REPLACE");
  const std::string original = TRY(copy_source(request));
  if (directive != "REPLACE" && algorithm.empty() && original == request.object_name())
    return refuse(Fault::InvalidRequest,
                  "a copy of an object onto itself must replace its metadata");

  const auto make = [&](const pb::Object& source) -> Result<pb::Object> {
    if (directive == "REPLACE") return describe(request.object_name(), request);
    pb::Object copy = client::object_named(request.object_name());
    *copy.mutable_metadata() = source.metadata();
    *copy.mutable_headers() = source.headers();
    for (const auto& [name, value] : checksum_headers(source)) copy.mutable_headers()->erase(name);
    return copy;
  };
  return store_copy(call, original, make, algorithm.empty() ? "" : TRY(parse_algorithm(algorithm)),
                    answer_copy);
}

// The head goes out only when the first bytes are in hand, so most failures get a proper answer.
Result<> get_object(const Call& call) {
  Head head;
  const std::shared_ptr<client::Reader> reader = TRY(open_object(
      call, call.request.object_name(), [&](const pb::Object& object) -> Result<GetOptions> {
        head = TRY(head_for(call.request, object));
        return call.request.method == "HEAD" ? GetOptions{0, 0} : head.range;
      }));
  return call.answer(head.status, head.headers, head.range.length,
                     [reader] { return reader->next(); });
}

// No tag can be set, so there are none. The AWS CLI asks before it copies a large object.
Result<> get_object_tagging(const Call& call) {
  TRY(if_missing(call.directory.locate(call.request.object_name()),
                 [&] { return no_such_key(call, call.request.bucket); }));
  XmlDocument result("Tagging");
  result.child("TagSet");
  return call.answer(result);
}

Result<> delete_object(const Call& call) {
  TRY(claim_bucket(call));
  TRY(remove_if_there(call, {call.request.object_name()}));
  return call.answer(204);
}

Result<> delete_objects(const Call& call) {
  TRY(claim_bucket(call));
  return Body::receive_whole(call, delete_listed);
}

}  // namespace mendcast::s3
