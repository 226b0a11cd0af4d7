// Operations that read an object, or tell of it.
#include <algorithm>

#include "common/base/text.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/store.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/conditions.h"

namespace mendcast::s3 {
namespace {

// The head of the answer to a GET or a HEAD.
struct Head {
  int status = 200;
  http::Headers headers;
  GetOptions range;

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

// An object that was stored whole is its own first part.
Result<Part> find_part(const Call& call, const pb::Object& object) {
  const uint32_t number = TRY(call.request.part_number());
  const pb::Assembly& assembly = object.assembly();
  const uint32_t count = std::max(assembly.parts(), 1U);
  if (number > count)
    return refuse(ErrorCode::InvalidPartNumber, "the object has {}", counted(count, "part"));
  if (!object.has_assembly()) return Part{0, object};
  if (assembly.part_bytes() > 0) {
    const pb::Location part = TRY(
        if_missing(call.directory.locate_part({upload_of(assembly), number}), object_has_changed));
    return Part{(number - 1) * assembly.part_bytes(), part.write().object()};
  }
  const std::vector<pb::Object> parts = TRY(call.directory.parts_of(upload_of(assembly)));
  if (parts.size() != count) return object_has_changed();
  Part found{0, parts[number - 1]};
  for (const pb::Object& earlier : std::span(parts).first(number - 1))
    found.offset += earlier.size();
  return found;
}

// False if the client has this version already.
Result<bool> is_wanted(const Request& request, const pb::Object& object) {
  const ConditionResult precondition = evaluate_conditions(request, "", object);
  if (precondition != ConditionResult::failed) return precondition == ConditionResult::met;
  return refuse(ErrorCode::PreconditionFailed, "the object does not meet the request's conditions");
}

Result<> override_headers(const Call& call, http::Headers& headers) {
  for (const std::string name : content_headers) {
    if (!call.request.parameters.contains("response-" + name)) continue;
    // Or anybody could have a public object served as a web page.
    if (call.caller.access_key.empty())
      return refuse(ErrorCode::InvalidRequest, "response-{} needs a request that is signed", name);
    headers[name] = call.request.parameter("response-" + name);
    if (!fits_header(headers[name]))
      return refuse(ErrorCode::InvalidArgument, "response-{} has a control character", name);
  }
  return {};
}

Result<Head> head_for(const Call& call, const pb::Object& object) {
  const Request& request = call.request;
  const uint64_t size = content_bytes(object);
  Head head{200, headers_of(object), {0, size}};
  TRY(override_headers(call, head.headers));
  if (!TRY(is_wanted(request, object))) return Head{304, head.headers, {0, 0}};

  const std::string version = request.header("if-range");
  const bool is_that_version = version.empty() || version == head.headers["etag"] ||
                               version == head.headers["last-modified"];
  http::Headers checksums = checksum_headers(object);
  if (request.parameters.contains("partNumber")) {
    if (request.headers.contains("range"))
      return refuse(ErrorCode::InvalidRequest,
                    "a request takes a Range or a partNumber, and not both");
    const Part part = TRY(find_part(call, object));
    head.narrow_to({part.offset, part.object.size()});
    if (object.has_assembly())
      head.headers["x-amz-mp-parts-count"] = std::to_string(object.assembly().parts());
    checksums = checksum_headers(part.object);
  } else if (is_that_version) {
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
  const auto number_in = [&](const char* name, uint64_t usual) -> Result<uint64_t> {
    const std::string text = call.request.header(name);
    if (const auto number = text.empty() ? usual : parse_number(text)) return *number;
    return refuse(ErrorCode::InvalidArgument, "{} must be a number, 0 or more", name);
  };
  const uint64_t after =
      std::min<uint64_t>(TRY(number_in("x-amz-part-number-marker", 0)), assembly.parts());
  const uint64_t most = std::min<uint64_t>(TRY(number_in("x-amz-max-parts", limits::page_entries)),
                                           limits::page_entries);
  const uint64_t last = std::min<uint64_t>(after + most, assembly.parts());
  const std::vector<pb::Object> parts = TRY(call.directory.parts_of(upload_of(assembly)));
  if (parts.size() != assembly.parts()) return object_has_changed();
  list.add("PartsCount", parts.size())
      .add("PartNumberMarker", after)
      .add("NextPartNumberMarker", last)
      .add("MaxParts", most)
      .add("IsTruncated", last < parts.size());
  for (uint64_t index = after; index < last; ++index) {
    XmlNode entry = list.child("Part");
    add_checksum(entry.add("PartNumber", index + 1).add("Size", parts[index].size()), parts[index],
                 false);
  }
  return {};
}

}  // namespace

// The head goes out only when the first bytes are in hand, so most failures get a proper answer.
Result<> get_object(const Call& call) {
  Head head;
  const std::shared_ptr<client::Reader> reader = TRY(open_object(
      call, call.request.object_name(), [&](const pb::Object& object) -> Result<GetOptions> {
        head = TRY(head_for(call, object));
        return head.range;
      }));
  return call.answer(head.status, head.headers, head.range.length,
                     [reader] { return reader->next(); });
}

Result<> head_object(const Call& call) {
  const Head head = TRY(head_for(call, TRY(find_object(call))));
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
  if (!TRY(is_wanted(call.request, object))) return call.answer(304);

  XmlDocument result("GetObjectAttributesResponse");
  if (wants("ETag")) result.add("ETag", etag_of(object));
  if (wants("Checksum") && !checksum_headers(object).empty()) {
    XmlNode checksum = result.child("Checksum");
    for (const auto& [name, value] : checksum_headers(object)) {
      const std::string algorithm = name.substr(checksum_prefix.size());
      // Here alone a composite checksum goes without its count of parts.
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
