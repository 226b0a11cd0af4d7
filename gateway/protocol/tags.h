// Parses and validates the object tags in a request.
#pragma once

#include "gateway/protocol/request.h"
#include "proto/ledger.pb.h"

namespace mendcast::s3 {

using Tags = google::protobuf::Map<std::string, std::string>;

/// Parses the tags in the x-amz-tagging header.
Result<Tags> tags_in_header(const Request& request);
/// Parses the tags in a Tagging XML document.
Result<Tags> tags_in_body(const std::string& body);

}  // namespace mendcast::s3
