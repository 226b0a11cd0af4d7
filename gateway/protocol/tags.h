// Parses and validates the tags of objects and buckets.
#pragma once

#include "common/base/limits.h"
#include "gateway/protocol/request.h"
#include "gateway/protocol/xml.h"
#include "proto/ledger.pb.h"

namespace mendcast::s3 {

using Tags = google::protobuf::Map<std::string, std::string>;

/// Parses the tags in the x-amz-tagging header.
Result<Tags> tags_in_header(const Request& request);
/// Parses the tags in a Tagging XML document.
Result<Tags> tags_in_body(const std::string& body, size_t max_tags = limits::max_tags);

/// Parses the Tag elements among the children of `parent`.
Result<Tags> tags_in_element(const pugi::xml_node& parent, size_t max_tags);

/// Appends a Tag element for each tag, in order of key.
void add_tags(XmlNode parent, const Tags& tags);

XmlDocument tagging_document(const Tags& tags);

}  // namespace mendcast::s3
