// The multipart upload operations. All of an upload's state is stored in the cluster, as described
// in common/model/multipart.h, so any gateway can continue an upload that another one started.
#include <algorithm>

#include "common/base/text.h"
#include "common/base/units.h"
#include "common/base/version.h"
#include "gateway/operations/body.h"
#include "gateway/operations/operations.h"
#include "gateway/operations/transfers.h"
#include "gateway/protocol/attributes.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// The headers of an upload's record that store the requested checksum algorithm and type.
const std::string algorithm_header = "algorithm";
const std::string type_header = "algorithm-type";

struct OpenUpload {
  UploadKey key;
  std::string algorithm;
  std::string type;
  pb::Object record;
};

UploadKey requested_upload(const Request& request) {
  return {request.bucket, request.parameter("uploadId")};
}

// Returns the error for an upload that is not open. Any commit can fail in this way even after
// `find_upload` has succeeded, because the controller checks the upload again.
Error no_such_upload() {
  return refuse(ErrorCode::NoSuchUpload,
                "this key has no such upload; it may have been completed or aborted");
}

Result<OpenUpload> find_upload(const Call& call) {
  const UploadKey key = requested_upload(call.request);
  TRY(find_bucket(call, call.request.bucket));
  if (!check_stored_name(key.encode())) return no_such_upload();
  pb::Object record =
      TRY(if_missing(call.directory.locate(key.encode()), no_such_upload)).write().object();
  auto& headers = *record.mutable_headers();
  if (headers[upload_key_header] != call.request.key) return no_such_upload();
  return OpenUpload{key, headers[algorithm_header], headers[type_header], record};
}

Result<pb::Object> requested_part(const Call& call, const OpenUpload& upload) {
  if (upload.record.has_encryption()) TRY(check_encryption(call, "AES256"));
  const uint32_t number = TRY(call.request.part_number());
  return client::object_named(PartKey{upload.key, number}.encode());
}

std::string_view listed_etag(const pugi::xml_node& listed) {
  return unquote(trim(listed.child_value("ETag")));
}

// Returns true if `part` has the ETag and the checksums that the <Part> element `listed` gives.
bool matches_listed_part(const pb::Object& part, const pugi::xml_node& listed) {
  const http::Headers checksums = checksum_headers(part);
  for (const pugi::xml_node& field : listed.children()) {
    const std::string name = lower_case(field.name());
    if (!name.starts_with("checksum")) continue;
    const auto stored = checksums.find(checksum_prefix + name.substr(8));
    if (stored == checksums.end() || stored->second != field.child_value()) return false;
  }
  return listed_etag(listed) == to_hex(part.md5());
}

// Returns the MD5 of the listed parts' concatenated MD5s, on which S3 bases a multipart ETag.
std::string md5_of_listed(const pugi::xml_node& list) {
  std::string md5s;
  for (const pugi::xml_node& listed : list.children("Part"))
    md5s += from_hex(listed_etag(listed)).value_or("");
  return md5(md5s);
}

// Validates the request's list of parts, removes those parts from `stored`, and returns them.
Result<std::vector<pb::Object>> take_listed(const pugi::xml_node& list,
                                            std::map<uint32_t, pb::Object>& stored) {
  std::vector<pb::Object> parts;
  for (const pugi::xml_node& listed : list.children("Part")) {
    const uint32_t number = listed.child("PartNumber").text().as_uint();
    if (!parts.empty() && number <= part_number(parts.back()))
      return refuse(ErrorCode::InvalidPartOrder, "the parts must be listed in ascending order");
    auto found = stored.extract(number);
    if (found.empty() || !matches_listed_part(found.mapped(), listed))
      return refuse(ErrorCode::InvalidPart,
                    "part {} was not uploaded, or has a different ETag or checksum", number);
    parts.push_back(std::move(found.mapped()));
  }
  if (parts.empty()) return refuse(ErrorCode::MalformedXML, "the request lists no part");
  for (const pb::Object& part : std::span(parts).first(parts.size() - 1)) {
    if (content_bytes(part) < limits::min_part_bytes)
      return refuse(ErrorCode::EntityTooSmall,
                    "part {} has {}, but every part except the last needs at least {}",
                    part_number(part), format_bytes(content_bytes(part)),
                    format_bytes(limits::min_part_bytes));
  }
  return parts;
}

// Derives the whole object's checksum from its parts' checksums, stores it in `manifest`, and
// compares it with the request's checksum, if there is one. A COMPOSITE checksum is a checksum of
// the parts' checksums. A FULL_OBJECT checksum is the CRC of all the data.
Result<> add_object_checksum(const Request& request, const OpenUpload& upload,
                             const std::vector<pb::Object>& parts, pb::Object& manifest) {
  const std::string claimed = TRY(claimed_algorithm(request));
  const std::string algorithm = upload.algorithm.empty() ? claimed : upload.algorithm;
  const std::string type = upload.type.empty() ? "FULL_OBJECT" : upload.type;
  const std::string name = checksum_prefix + algorithm;
  if (algorithm.empty()) return {};
  const auto has_checksum = [&](const pb::Object& part) { return part.headers().contains(name); };
  if ((!claimed.empty() && claimed != algorithm) || !std::ranges::all_of(parts, has_checksum) ||
      (type == "FULL_OBJECT" && !is_crc(algorithm)) ||
      (request.headers.contains("x-amz-checksum-type") &&
       request.header("x-amz-checksum-type") != type)) {
    return refuse(
        ErrorCode::InvalidRequest,
        "the checksum must have the algorithm and the type that the upload was created with");
  }

  Checksum checksum(algorithm);
  for (const pb::Object& part : parts) {
    const std::string value = from_base64(part.headers().at(name)).value_or("");
    if (type == "COMPOSITE") {
      checksum.add(bytes_of(value));
    } else {
      checksum.add_summed(value, content_bytes(part));
    }
  }
  const std::string value = to_base64(checksum.finish());
  const std::string& header_value = (*manifest.mutable_headers())[name] =
      type == "COMPOSITE" ? fmt::format("{}-{}", value, parts.size()) : value;
  if (claimed.empty() || request.header(name) == value || request.header(name) == header_value)
    return {};
  return refuse(ErrorCode::BadDigest, "the parts' combined checksum does not match {}", name);
}

// Controllers before protocol 3 cannot delete the unlisted parts in the manifest's commit, so for
// them this deletes the parts beforehand.
Result<> remove_parts_for_old_controller(const Call& call, const UploadKey& upload,
                                         const client::Upload& manifest) {
  if (manifest.unlisted_parts.empty() ||
      TRY(call.link.leader_protocol()) >= protocol::explicit_requests)
    return {};
  if (manifest.check)
    TRY(client::evaluate_precondition(call.link, manifest.object.name(), manifest.check));
  std::vector<std::string> names;
  names.reserve(manifest.unlisted_parts.size());
  for (const uint32_t number : manifest.unlisted_parts)
    names.push_back(PartKey{upload, number}.encode());
  return remove_if_present(call, names);
}

// Completes the upload. One commit stores a manifest of the parts in `list`, and deletes the rest.
Result<pb::Object> store_manifest(const Call& call, const pugi::xml_node& list) {
  const OpenUpload upload = TRY(find_upload(call));
  std::map<uint32_t, pb::Object> unlisted;
  for (const pb::Object& part : TRY(call.directory.parts_of(upload.key)))
    unlisted[part_number(part)] = part;
  const std::vector<pb::Object> parts = TRY(take_listed(list, unlisted));

  pb::Object manifest = client::object_named(call.request.object_name());
  *manifest.mutable_assembly() = assemble(upload.key, parts);
  *manifest.mutable_metadata() = upload.record.metadata();
  *manifest.mutable_tags() = upload.record.tags();
  if (upload.record.has_lock()) *manifest.mutable_lock() = upload.record.lock();
  *manifest.mutable_headers() = upload.record.headers();
  for (const std::string& internal : {upload_key_header, algorithm_header, type_header})
    manifest.mutable_headers()->erase(internal);
  TRY(add_object_checksum(call.request, upload, parts, manifest));
  if (const std::string size = call.request.header("x-amz-mp-object-size");
      !size.empty() && parse_number(size) != content_bytes(manifest))
    return refuse(ErrorCode::InvalidRequest,
                  "the parts have {}, which is not the x-amz-mp-object-size",
                  counted(content_bytes(manifest), "byte"));

  const auto set_multipart_digests = [&](pb::Object& object) {
    // Some parts may be from before the gateways had a data key.
    if (!std::ranges::all_of(parts, &pb::Object::has_encryption)) object.clear_encryption();
    set_manifest_digests(object, md5_of_listed(list));
    return mendcast::Result<>();
  };
  client::Upload put{manifest, nullptr, set_multipart_digests, 0, TRY(write_precondition(call))};
  put.stop = call.cancellation();
  for (const auto& [number, part] : unlisted) put.unlisted_parts.push_back(number);
  TRY(remove_parts_for_old_controller(call, upload.key, put));
  Result<pb::Object> stored = client::put_object(call.link, put);
  // "Not found" refers either to the upload or to the object that the precondition expects. Report
  // NoSuchUpload only if the upload is gone.
  if (is_missing(stored)) TRY(find_upload(call));
  return stored;
}

// Returns the key's current version if it is the result of completing this upload with these parts,
// and otherwise std::nullopt. This lets a client that missed the first response retry safely.
Result<std::optional<pb::Object>> completed_already(const Call& call, const pugi::xml_node& list) {
  const Result<pb::Location> current = call.directory.locate(call.request.object_name());
  if (!current ||
      upload_of(current->write().object().assembly()).original() !=
          requested_upload(call.request) ||
      current->write().object().md5() != md5_of_listed(list))
    return std::optional<pb::Object>();
  TRY(call.link.await_write(current->write()));
  return std::optional(current->write().object());
}

Result<> complete_with(const Call& call, const std::string& body) {
  const Request& request = call.request;
  const pugi::xml_document list = TRY(parse_xml(body, "CompleteMultipartUpload"));
  Result<pb::Object> stored = store_manifest(call, list.document_element());
  if (!stored) {
    if (const auto earlier = TRY(completed_already(call, list.document_element())))
      stored = *earlier;
  }
  const pb::Object manifest = TRY(std::move(stored));

  XmlDocument result("CompleteMultipartUploadResult");
  result.add("Location", request.raw_path)
      .add("Bucket", request.bucket)
      .add("Key", request.key)
      .add("ETag", quoted_etag(manifest));
  add_checksum(result, manifest, true);
  return call.answer(result, new_object_headers(manifest));
}

}  // namespace

Result<> create_multipart_upload(const Call& call) {
  const Request& request = call.request;
  TRY(ensure_bucket_record(call));
  TRY(check_new_object(call));
  const UploadKey upload = UploadKey::create(request.bucket);
  pb::Object record = TRY(object_from_request(upload.encode(), request));
  auto& record_headers = *record.mutable_headers();
  record_headers[upload_key_header] = request.key;

  http::Headers headers;
  std::string type = request.header("x-amz-checksum-type");
  if (const std::string named = request.header("x-amz-checksum-algorithm");
      !named.empty() || !type.empty()) {
    if (named.empty())
      return refuse(ErrorCode::InvalidRequest,
                    "x-amz-checksum-type needs x-amz-checksum-algorithm");
    const std::string algorithm = TRY(parse_algorithm(named));
    if (type.empty()) type = algorithm == "crc64nvme" ? "FULL_OBJECT" : "COMPOSITE";
    if (type == "FULL_OBJECT" ? !is_crc(algorithm) : type != "COMPOSITE")
      return refuse(ErrorCode::InvalidRequest,
                    "the checksum type must be COMPOSITE, or FULL_OBJECT with a CRC algorithm");
    record_headers[algorithm_header] = algorithm;
    record_headers[type_header] = type;
    headers = {{"x-amz-checksum-algorithm", named}, {"x-amz-checksum-type", type}};
  }
  // A gateway without a data key must not add parts to this upload.
  if (!call.link.data_keys().is_empty()) record.mutable_encryption();
  headers.merge(storage_headers(record));
  TRY(client::put_object(call.link, {record}));
  XmlDocument result("InitiateMultipartUploadResult");
  result.add("Bucket", request.bucket).add("Key", request.key).add("UploadId", upload.id());
  return call.answer(result, headers);
}

Result<> upload_part(const Call& call) {
  const OpenUpload upload = TRY(find_upload(call));
  const pb::Object part = TRY(if_missing(
      store_body(call, TRY(requested_part(call, upload)), upload.algorithm), no_such_upload));
  http::Headers headers = checksum_headers(part);
  headers.erase("x-amz-checksum-type");
  headers["etag"] = quoted_etag(part);
  headers.merge(storage_headers(part));
  return call.answer(200, headers);
}

Result<> upload_part_copy(const Call& call) {
  const OpenUpload upload = TRY(find_upload(call));
  const auto make = [&](const pb::Object&) { return requested_part(call, upload); };
  const Result<pb::Object> part = store_copy(call, TRY(copy_source(call)), make, upload.algorithm);
  const pb::Object stored = TRY(if_missing(part, no_such_upload));
  return call.answer(copy_result(stored), storage_headers(stored));
}

Result<> list_parts(const Call& call) {
  const Request& request = call.request;
  const OpenUpload upload = TRY(find_upload(call));
  const uint32_t after =
      std::min<uint64_t>(TRY(request.number("part-number-marker", 0)), limits::upload_parts);
  const uint64_t max_entries = std::min<uint64_t>(
      TRY(request.number("max-parts", limits::page_entries)), limits::page_entries);
  const std::string root = PartKey::prefix(upload.key);
  Page page = TRY(list_page(
      call, root, {"", "", PartKey{upload.key, after}.encode().substr(root.size()), max_entries}));
  // `list_page` strips the root from each name, but `part_number` needs the whole stored name.
  for (pb::Object& part : page.objects) part.set_name(root + part.name());

  XmlDocument result("ListPartsResult");
  result.add("Bucket", request.bucket)
      .add("Key", request.key)
      .add("UploadId", request.parameter("uploadId"))
      .add_owner()
      .add_owner("Initiator");
  result.add("StorageClass", "STANDARD")
      .add("PartNumberMarker", after)
      .add("MaxParts", max_entries)
      .add("IsTruncated", page.truncated);
  if (!page.objects.empty()) result.add("NextPartNumberMarker", part_number(page.objects.back()));
  if (!upload.algorithm.empty())
    result.add("ChecksumAlgorithm", checksum_element(upload.algorithm).substr(8))
        .add("ChecksumType", upload.type);
  for (const pb::Object& part : page.objects) {
    XmlNode entry = result.child("Part");
    entry.add("PartNumber", part_number(part))
        .add("LastModified", xml_date(part.modified_unix_ms()))
        .add("ETag", quoted_etag(part))
        .add("Size", content_bytes(part));
    add_checksum(entry, part, false);
  }
  return call.answer(result);
}

Result<> complete_multipart_upload(const Call& call) {
  const std::string body = TRY(Body::receive_whole(call, std::nullopt));
  call.start_padding();
  return complete_with(call, body);
}

Result<> abort_multipart_upload(const Call& call) {
  const Result<OpenUpload> upload = find_upload(call);
  if (has_code(upload, ErrorCode::NoSuchUpload)) TRY(call.link.await_removals());
  TRY(if_missing(call.link.remove({TRY(upload).record.name()}, call.cancellation()),
                 no_such_upload));
  return call.answer(204);
}

}  // namespace mendcast::s3
