#include "gateway/protocol/attributes.h"

#include <algorithm>

#include "common/base/text.h"
#include "common/model/convert.h"
#include "common/model/versions.h"
#include "gateway/protocol/encoding.h"
#include "gateway/protocol/locks.h"
#include "gateway/protocol/tags.h"

namespace mendcast::s3 {
namespace {

const std::string metadata_prefix = "x-amz-meta-";

bool is_valid_header_name(std::string_view name) {
  return std::ranges::all_of(name, [](char c) {
    return std::isalnum(static_cast<uint8_t>(c)) != 0 ||
           std::string_view("!#$%&'*+-.^_`|~").find(c) != std::string_view::npos;
  });
}

}  // namespace

bool is_valid_header_value(std::string_view value) {
  return std::ranges::none_of(bytes_of(value),
                              [](uint8_t c) { return (c < ' ' && c != '\t') || c == 0x7f; });
}

std::string quoted_etag(const pb::Object& object) { return '"' + etag_of(object) + '"'; }

Result<pb::Object> object_from_request(const std::string& name, const Request& request) {
  pb::Object object;
  object.set_name(name);
  *object.mutable_tags() = TRY(tags_in_header(request));
  if (const pb::Lock lock = TRY(lock_in_headers(request)); lock.ByteSizeLong() > 0)
    *object.mutable_lock() = lock;
  size_t header_bytes = 0;
  for (auto [header, value] : request.headers) {
    if (header == "content-encoding") {
      std::vector<std::string> codings = split(value, ',');
      std::erase_if(codings,
                    [](const std::string& coding) { return trim(coding) == "aws-chunked"; });
      value = trim(join(codings, ","));
    }
    if (header.starts_with(metadata_prefix))
      (*object.mutable_metadata())[header.substr(metadata_prefix.size())] = value;
    if (value.empty() || std::ranges::count(content_headers, header) == 0) continue;
    (*object.mutable_headers())[header] = value;
    header_bytes += value.size();
  }
  if (header_bytes > limits::content_header_bytes)
    return refuse(ErrorCode::MetadataTooLarge,
                  "the content headers may have at most {} bytes in total",
                  limits::content_header_bytes);
  if (const Result<> checked = check_object(object); !checked)
    return refuse(ErrorCode::MetadataTooLarge, "{}", checked.error().message);
  return object;
}

http::Headers object_headers(const pb::Object& object) {
  http::Headers headers = {{"accept-ranges", "bytes"},
                           {"content-type", "binary/octet-stream"},
                           {"etag", quoted_etag(object)},
                           {"last-modified", http::format_date(object.modified_unix_ms())}};
  for (const char* name : content_headers) {
    if (object.headers().contains(name)) headers[name] = object.headers().at(name);
  }
  // The client library allows metadata that HTTP headers cannot carry. It is omitted and counted.
  int left_out = 0;
  for (const auto& [key, value] : object.metadata()) {
    if (!is_valid_header_name(key) || !is_valid_header_value(value) ||
        !headers.emplace(metadata_prefix + lower_case(key), value).second)
      ++left_out;
  }
  if (left_out > 0) headers["x-amz-missing-meta"] = std::to_string(left_out);
  if (!object.tags().empty()) headers["x-amz-tagging-count"] = std::to_string(object.tags().size());
  headers.merge(lock_headers(object.lock()));
  headers.merge(storage_headers(object));
  return headers;
}

http::Headers storage_headers(const pb::Object& object) {
  const pb::VersionInfo& version = object.version();
  http::Headers headers;
  if (!version.id().empty()) headers[version_header] = version.id();
  if (object.has_encryption()) headers[encryption_header] = "AES256";
  if (!version.expiry_rule().empty())
    headers["x-amz-expiration"] = fmt::format(R"(expiry-date="{}", rule-id="{}")",
                                              http::format_date(version.expires_unix_ms()),
                                              percent_encode(version.expiry_rule()));
  return headers;
}

http::Headers new_object_headers(const pb::Object& object) {
  http::Headers headers = storage_headers(object);
  if (object.version().id() == null_version) headers.erase(version_header);
  return headers;
}

std::string record_checksum(Checksum& checksum, pb::Object& object) {
  return (*object.mutable_headers())[checksum_prefix + checksum.algorithm()] =
             to_base64(checksum.finish());
}

http::Headers checksum_headers(const pb::Object& object) {
  for (const auto& [name, value] : object.headers()) {
    if (name.starts_with(checksum_prefix))
      return {{name, value},
              {checksum_prefix + "type",
               value.find('-') == std::string::npos ? "FULL_OBJECT" : "COMPOSITE"}};
  }
  return {};
}

void add_checksum(XmlNode& node, const pb::Object& object, bool with_type) {
  for (const auto& [name, value] : checksum_headers(object)) {
    const std::string algorithm = name.substr(checksum_prefix.size());
    if (algorithm != "type") node.add(checksum_element(algorithm), value);
    if (algorithm == "type" && with_type) node.add("ChecksumType", value);
  }
}

XmlDocument copy_result(const pb::Object& copy) {
  const bool is_part = parse_as<PartKey>(copy.name()).has_value();
  XmlDocument result(is_part ? "CopyPartResult" : "CopyObjectResult");
  result.add("ETag", quoted_etag(copy)).add("LastModified", xml_date(copy.modified_unix_ms()));
  add_checksum(result, copy, !is_part);
  return result;
}

}  // namespace mendcast::s3
