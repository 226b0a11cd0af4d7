#include "gateway/protocol/tags.h"

#include <algorithm>
#include <map>

#include "common/base/text.h"
#include "gateway/protocol/xml.h"

namespace mendcast::s3 {
namespace {

bool is_valid_tag_text(const std::string& text, size_t max_characters) {
  return is_utf8(text) && characters(text) <= max_characters &&
         std::ranges::none_of(bytes_of(text), [](uint8_t byte) { return byte < ' '; });
}

Result<> add_tag(Tags& tags, const std::string& key, const std::string& value, size_t max_tags) {
  if (key.empty() || key.starts_with("aws:") ||
      !is_valid_tag_text(key, limits::tag_key_characters) ||
      !is_valid_tag_text(value, limits::tag_value_characters))
    return refuse(ErrorCode::InvalidTag,
                  "a tag's key has 1 to {} characters and does not begin with aws:, and its value "
                  "has up to {}; neither has control characters",
                  limits::tag_key_characters, limits::tag_value_characters);
  if (!tags.insert({key, value}).second)
    return refuse(ErrorCode::InvalidTag, "the tag '{}' is given twice", key);
  if (tags.size() <= max_tags) return {};
  return refuse(ErrorCode::InvalidTag, "there may be at most {} tags", max_tags);
}

}  // namespace

Result<Tags> tags_in_header(const Request& request) {
  const auto pairs = parse_query(request.header("x-amz-tagging"));
  if (!pairs) return refuse(ErrorCode::InvalidArgument, "x-amz-tagging: {}", pairs.error().message);
  Tags tags;
  for (const auto& [key, value] : *pairs) TRY(add_tag(tags, key, value, limits::max_tags));
  return tags;
}

Result<Tags> tags_in_body(const std::string& body, size_t max_tags) {
  const pugi::xml_document document = TRY(parse_xml(body, "Tagging"));
  const pugi::xml_node set = document.document_element().child("TagSet");
  if (set.empty()) return refuse(ErrorCode::MalformedXML, "the document has no TagSet");
  return tags_in_element(set, max_tags);
}

Result<Tags> tags_in_element(const pugi::xml_node& parent, size_t max_tags) {
  Tags tags;
  for (const pugi::xml_node& tag : parent.children("Tag"))
    TRY(add_tag(tags, text_in(tag.child("Key")), text_in(tag.child("Value")), max_tags));
  return tags;
}

void add_tags(XmlNode parent, const Tags& tags) {
  for (const auto& [key, value] : std::map<std::string, std::string>(tags.begin(), tags.end()))
    parent.child("Tag").add("Key", key).add("Value", value);
}

XmlDocument tagging_document(const Tags& tags) {
  XmlDocument document("Tagging");
  add_tags(document.child("TagSet"), tags);
  return document;
}

}  // namespace mendcast::s3
