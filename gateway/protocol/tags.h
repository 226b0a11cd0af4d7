// An object's tags, as requests give them.
#pragma once

#include "gateway/protocol/request.h"
#include "proto/ledger.pb.h"

namespace mendcast::s3 {

using Tags = google::protobuf::Map<std::string, std::string>;

/// From x-amz-tagging.
Result<Tags> tags_in_header(const Request& request);
/// From a Tagging document.
Result<Tags> tags_in_body(const std::string& body);

}  // namespace mendcast::s3
