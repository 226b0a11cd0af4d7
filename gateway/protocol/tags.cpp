#include "gateway/protocol/tags.h"

#include <algorithm>

#include "common/base/text.h"
#include "gateway/protocol/xml.h"

namespace mendcast::s3 {
namespace {

bool is_valid_tag_text(const std::string& text, size_t max_characters) {
  return is_utf8(text) && characters(text) <= max_characters &&
         std::ranges::none_of(bytes_of(text), [](uint8_t byte) { return byte < ' '; });
}

Result<> add_tag(Tags& tags, const std::string& key, const std::string& value) {
  if (key.empty() || key.starts_with("aws:") ||
      !is_valid_tag_text(key, limits::tag_key_characters) ||
      !is_valid_tag_text(value, limits::tag_value_characters))
    return refuse(ErrorCode::InvalidTag,
                  "a tag's key has 1 to {} characters and does not begin with aws:, and its value "
                  "has up to {}; neither has control characters",
                  limits::tag_key_characters, limits::tag_value_characters);
  if (!tags.insert({key, value}).second)
    return refuse(ErrorCode::InvalidTag, "the tag '{}' is given twice", key);
  if (tags.size() <= limits::max_tags) return {};
  return refuse(ErrorCode::InvalidTag, "an object may have at most {} tags", limits::max_tags);
}

}  // namespace

Result<Tags> tags_in_header(const Request& request) {
  const auto pairs = parse_query(request.header("x-amz-tagging"));
  if (!pairs) return refuse(ErrorCode::InvalidArgument, "x-amz-tagging: {}", pairs.error().message);
  Tags tags;
  for (const auto& [key, value] : *pairs) TRY(add_tag(tags, key, value));
  return tags;
}

Result<Tags> tags_in_body(const std::string& body) {
  const pugi::xml_document document = TRY(parse_xml(body, "Tagging"));
  const pugi::xml_node set = document.document_element().child("TagSet");
  if (set.empty()) return refuse(ErrorCode::MalformedXML, "the document has no TagSet");
  Tags tags;
  for (const pugi::xml_node& tag : set.children("Tag"))
    TRY(add_tag(tags, text_in(tag.child("Key")), text_in(tag.child("Value"))));
  return tags;
}

}  // namespace mendcast::s3
