// Between an object's record and the headers that S3 has for it.
#pragma once

#include "common/model/etag.h"
#include "common/model/multipart.h"
#include "gateway/protocol/checksum.h"
#include "gateway/protocol/request.h"
#include "gateway/protocol/xml.h"

namespace mendcast::s3 {

std::string quoted_etag(const pb::Object& object);

/// An object called `name`, with the content headers, the user metadata and the tags of `request`.
Result<pb::Object> describe(const std::string& name, const Request& request);
/// Those again, with its ETag and its time.
http::Headers headers_of(const pb::Object& object);
/// Finishes `checksum`, and keeps it with `object`. Gives it as a header has it.
std::string record_checksum(Checksum& checksum, pb::Object& object);
/// Its checksum and the checksum's type, if it has one.
http::Headers checksum_headers(const pb::Object& object);
/// The same as XML elements.
void add_checksum(XmlNode& node, const pb::Object& object, bool with_type);

/// The answer to a copy, of an object or of a part.
XmlDocument copy_result(const pb::Object& copy);

/// Whether a header can have this value.
bool fits_header(std::string_view value);

/// The headers that are kept with an object, and that a GET may override.
inline constexpr std::array content_headers = {"cache-control",    "content-disposition",
                                               "content-encoding", "content-language",
                                               "content-type",     "expires"};

}  // namespace mendcast::s3
