#include "gateway/protocol/xml.h"

#include <sstream>

#include "common/base/text.h"

namespace mendcast::s3 {
namespace {

// Returns true if `text` contains a NUL, either literally or as a character reference. pugixml
// would truncate a key at the NUL, and the request would then affect a different object.
bool has_nul(const std::string& text) {
  for (size_t at = text.find("&#"); at != std::string::npos; at = text.find("&#", at + 2)) {
    const size_t end = text.find_first_not_of("x0", at + 2);
    if (end != std::string::npos && text[end] == ';') return true;
  }
  return text.find('\0') != std::string::npos;
}

}  // namespace

XmlNode& XmlNode::add_owner(const char* role) {
  child(role).add("ID", owner_id).add("DisplayName", owner_id);
  return *this;
}

XmlDocument::XmlDocument(const std::string& root) : XmlNode({}) {
  node_ = document_.append_child(root.c_str());
  if (root != "Error") node_.append_attribute("xmlns") = "http://s3.amazonaws.com/doc/2006-03-01/";
}

XmlDocument::XmlDocument(XmlDocument&& other) noexcept
    : XmlNode({}), document_(std::move(other.document_)) {
  node_ = document_.document_element();
}

std::string XmlDocument::text() const {
  std::ostringstream out;
  out << "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
  document_.save(
      out, "", pugi::format_raw | pugi::format_no_declaration | pugi::format_no_empty_element_tags);
  // Escape carriage returns, which the client's parser would otherwise turn into line feeds.
  return join(split(out.str(), '\r'), "&#13;");
}

std::string text_in(const pugi::xml_node& element) {
  std::string text;
  for (const pugi::xml_node& piece : element.children()) text += piece.value();
  return text;
}

Result<pugi::xml_document> parse_xml(const std::string& text, const char* root) {
  if (has_nul(text)) return refuse(ErrorCode::MalformedXML, "XML cannot hold a NUL");
  pugi::xml_document document;
  // Keys must be preserved exactly, including carriage returns and keys that consist only of
  // spaces.
  constexpr unsigned options = (pugi::parse_default | pugi::parse_ws_pcdata) & ~pugi::parse_eol;
  if (document.load_buffer(text.data(), text.size(), options, pugi::encoding_utf8) &&
      !document.child(root).empty())
    return document;
  return refuse(ErrorCode::MalformedXML, "the body is not an XML document with the root {}", root);
}

}  // namespace mendcast::s3
