// Converts between an object's stored attributes and S3's headers and XML elements.
#pragma once

#include "common/model/etag.h"
#include "common/model/multipart.h"
#include "gateway/protocol/checksum.h"
#include "gateway/protocol/request.h"
#include "gateway/protocol/xml.h"

namespace mendcast::s3 {

std::string quoted_etag(const pb::Object& object);

/// Returns an object called `name` with the content headers, user metadata, tags and lock of
/// `request`.
Result<pb::Object> object_from_request(const std::string& name, const Request& request);
/// Returns the response headers for a GET or HEAD of `object`: its content headers, user metadata,
/// tag count, lock, ETag and modification time, and its `storage_headers`.
http::Headers object_headers(const pb::Object& object);
/// Returns the headers that say how an object is kept: its version id, expiry and encryption.
http::Headers storage_headers(const pb::Object& object);

/// Returns the `storage_headers` for the response to a put, which does not name the null version.
http::Headers new_object_headers(const pb::Object& object);

inline const std::string version_header = "x-amz-version-id";
inline const std::string encryption_header = "x-amz-server-side-encryption";

/// Finishes `checksum`, stores it in `object`, and returns it in base64.
std::string record_checksum(Checksum& checksum, pb::Object& object);
/// Returns the headers for the object's checksum and its type, or none if it has no checksum.
http::Headers checksum_headers(const pb::Object& object);
/// Adds the object's checksum, if it has one, to `node`. `with_type` also adds ChecksumType.
void add_checksum(XmlNode& node, const pb::Object& object, bool with_type);

/// Returns the response body for CopyObject or UploadPartCopy.
XmlDocument copy_result(const pb::Object& copy);

/// Returns true if `value` contains no control characters other than tabs.
bool is_valid_header_value(std::string_view value);

/// The headers that are stored with an object. A GET can override them with response-* parameters.
inline constexpr std::array content_headers = {"cache-control",    "content-disposition",
                                               "content-encoding", "content-language",
                                               "content-type",     "expires"};

}  // namespace mendcast::s3
