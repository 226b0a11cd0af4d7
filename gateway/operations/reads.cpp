// Operations that read an object or its attributes.
#include <algorithm>

#include "common/base/text.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/conditions.h"

namespace mendcast::s3 {
namespace {

// The status and headers of the response to a GET or a HEAD, and the range of bytes that it covers.
struct ResponseHead {
  int status = 200;
  http::Headers headers;
  GetOptions range;

  // Restricts a response for the whole object to `part`, which makes it a 206 unless `part` is
  // empty.
  void narrow_to(const GetOptions& part) {
    if (part.length > 0) {
      status = 206;
      headers["content-range"] =
          fmt::format("bytes {}-{}/{}", part.offset, part.offset + part.length - 1, range.length);
    }
    range = part.length > 0 ? part : GetOptions{0, 0};
  }
};

struct Part {
  uint64_t offset;
  pb::Object object;
};

Error object_has_changed() {
  return refuse(ErrorCode::ServiceUnavailable, "the object was overwritten just now; try again");
}

// Finds the part that the partNumber parameter names, and its offset in the object. An object that
// was not uploaded in parts counts as having one part.
Result<Part> find_part(const Call& call, const pb::Object& object) {
  const uint32_t number = TRY(call.request.part_number());
  const pb::Assembly& assembly = object.assembly();
  const uint32_t count = std::max(assembly.parts(), 1U);
  if (number > count)
    return refuse(ErrorCode::InvalidPartNumber, "the object has {}", counted(count, "part"));
  if (!object.has_assembly()) return Part{0, object};
  // If the parts have a uniform size, the offset can be computed without listing them.
  if (assembly.part_bytes() > 0) {
    const pb::Location part = TRY(
        if_missing(call.directory.locate_part({upload_of(assembly), number}), object_has_changed));
    return Part{(number - 1) * assembly.part_bytes(), part.write().object()};
  }
  const std::vector<pb::Object> parts = TRY(call.directory.parts_of(upload_of(assembly)));
  if (parts.size() != count) return object_has_changed();
  Part found{0, parts[number - 1]};
  for (const pb::Object& earlier : std::span(parts).first(number - 1))
    found.offset += content_bytes(earlier);
  return found;
}

// Evaluates the request's conditional headers. Returns false if the response should be 304 Not
// Modified, and an error if a precondition fails.
Result<bool> should_send_object(const Request& request, const pb::Object& object) {
  const ConditionResult precondition = evaluate_conditions(request, "", object);
  if (precondition != ConditionResult::failed) return precondition == ConditionResult::met;
  return refuse(ErrorCode::PreconditionFailed, "the object does not meet the request's conditions");
}

// Applies the response-* query parameters, which override the object's stored content headers.
Result<> override_headers(const Call& call, http::Headers& headers) {
  for (const std::string name : content_headers) {
    if (!call.request.parameters.contains("response-" + name)) continue;
    // Anonymous overrides would let anyone have a public object served as a web page.
    if (call.caller.access_key.empty())
      return refuse(ErrorCode::InvalidRequest, "response-{} needs a signed request", name);
    headers[name] = call.request.parameter("response-" + name);
    if (!is_valid_header_value(headers[name]))
      return refuse(ErrorCode::InvalidArgument, "response-{} has a control character", name);
  }
  return {};
}

Result<ResponseHead> head_for(const Call& call, const pb::Object& object) {
  const Request& request = call.request;
  const uint64_t size = content_bytes(object);
  ResponseHead head{200, object_headers(object), {0, size}};
  TRY(override_headers(call, head.headers));
  if (!TRY(should_send_object(request, object))) return ResponseHead{304, head.headers, {0, 0}};

  const std::string version = request.header("if-range");
  const bool if_range_matches = version.empty() || version == head.headers["etag"] ||
                                version == head.headers["last-modified"];
  http::Headers checksums = checksum_headers(object);
  if (request.parameters.contains("partNumber")) {
    if (request.headers.contains("range"))
      return refuse(ErrorCode::InvalidRequest,
                    "a request may have a Range or a partNumber, but not both");
    const Part part = TRY(find_part(call, object));
    head.narrow_to({part.offset, content_bytes(part.object)});
    if (object.has_assembly())
      head.headers["x-amz-mp-parts-count"] = std::to_string(object.assembly().parts());
    checksums = checksum_headers(part.object);
  } else if (if_range_matches) {
    const Result<std::optional<GetOptions>> range = parse_range(request.header("range"), size);
    if (!range) call.add_header("content-range", fmt::format("bytes */{}", size));
    if (const std::optional<GetOptions> bytes = TRY(range)) {
      head.narrow_to(*bytes);
      checksums.clear();
    }
  }
  if (request.header("x-amz-checksum-mode") == "ENABLED") head.headers.merge(checksums);
  return head;
}

Result<> add_parts(const Call& call, const pb::Assembly& assembly, XmlNode list) {
  const auto number_header = [&](const char* name, uint64_t default_value) -> Result<uint64_t> {
    const std::string text = call.request.header(name);
    if (const auto number = text.empty() ? default_value : parse_number(text)) return *number;
    return refuse(ErrorCode::InvalidArgument, "{} must be a number, 0 or more", name);
  };
  const uint64_t after =
      std::min<uint64_t>(TRY(number_header("x-amz-part-number-marker", 0)), assembly.parts());
  const uint64_t max_entries = std::min<uint64_t>(
      TRY(number_header("x-amz-max-parts", limits::page_entries)), limits::page_entries);
  const uint64_t last = std::min<uint64_t>(after + max_entries, assembly.parts());
  const std::vector<pb::Object> parts = TRY(call.directory.parts_of(upload_of(assembly)));
  if (parts.size() != assembly.parts()) return object_has_changed();
  list.add("PartsCount", parts.size())
      .add("PartNumberMarker", after)
      .add("NextPartNumberMarker", last)
      .add("MaxParts", max_entries)
      .add("IsTruncated", last < parts.size());
  for (uint64_t index = after; index < last; ++index) {
    XmlNode entry = list.child("Part");
    add_checksum(entry.add("PartNumber", index + 1).add("Size", content_bytes(parts[index])),
                 parts[index], false);
  }
  return {};
}

}  // namespace

// The headers are sent only after the first bytes have been read from the nodes, so that most
// failures produce an error response instead of a truncated body.
Result<> get_object(const Call& call) {
  ResponseHead head;
  client::Reader reader = TRY(open_object(call, TRY(requested_version(call)),
                                          [&](const pb::Object& object) -> Result<GetOptions> {
                                            head = TRY(head_for(call, object));
                                            return head.range;
                                          }));
  return call.answer(head.status, head.headers, head.range.length, [&] { return reader.next(); });
}

Result<> head_object(const Call& call) {
  const pb::Object object = TRY(find_object(call));
  TRY(check_decryptable(call, object));
  const ResponseHead head = TRY(head_for(call, object));
  return call.answer(head.status, head.headers, head.range.length, [] { return ByteView(); });
}

Result<> get_object_attributes(const Call& call) {
  std::vector<std::string> names = split(call.request.header("x-amz-object-attributes"), ',');
  for (std::string& name : names) name = std::string(trim(name));
  if (names[0].empty())
    return refuse(ErrorCode::InvalidRequest,
                  "x-amz-object-attributes must list some of ETag, Checksum, ObjectParts, "
                  "StorageClass and ObjectSize");
  const auto wants = [&](const char* name) { return std::ranges::count(names, name) > 0; };
  const pb::Object object = TRY(find_object(call));
  call.add_header("last-modified", http::format_date(object.modified_unix_ms()));
  add_version_header(call, object);
  if (!TRY(should_send_object(call.request, object))) return call.answer(304);

  XmlDocument result("GetObjectAttributesResponse");
  if (wants("ETag")) result.add("ETag", etag_of(object));
  if (wants("Checksum") && !checksum_headers(object).empty()) {
    XmlNode checksum = result.child("Checksum");
    for (const auto& [name, value] : checksum_headers(object)) {
      const std::string algorithm = name.substr(checksum_prefix.size());
      // Unlike other operations, this one reports a composite checksum without its "-N" part count.
      checksum.add(algorithm == "type" ? "ChecksumType" : checksum_element(algorithm),
                   split(value, '-')[0]);
    }
  }
  if (wants("ObjectParts") && object.has_assembly())
    TRY(add_parts(call, object.assembly(), result.child("ObjectParts")));
  if (wants("StorageClass")) result.add("StorageClass", "STANDARD");
  if (wants("ObjectSize")) result.add("ObjectSize", content_bytes(object));
  return call.answer(result);
}

}  // namespace mendcast::s3
