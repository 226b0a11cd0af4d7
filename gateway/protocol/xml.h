// Builds and parses S3's XML documents, using pugixml.
#pragma once

#include <pugixml.hpp>

#include "gateway/protocol/errors.h"

namespace mendcast::s3 {

inline const std::string owner_id = "mendcast";
/// Every document that the gateway sends begins with this line.
inline const std::string xml_declaration = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

/// A handle to an element of an XmlDocument. It is valid only while the document exists.
class XmlNode {
 public:
  explicit XmlNode(pugi::xml_node node) : node_(node) {}

  /// Appends a child element, and returns the child.
  XmlNode child(const char* name) { return XmlNode(node_.append_child(name)); }
  /// Appends a child element whose text is `value`. Returns this node, so that calls can be
  /// chained.
  template <typename Value>
  XmlNode& add(const std::string& name, const Value& value) {
    child(name.c_str()).set_text(fmt::format("{}", value));
    return *this;
  }
  void set_text(const std::string& text) { node_.text() = text.c_str(); }
  void set_attribute(const char* name, const char* value) { node_.append_attribute(name) = value; }
  /// Appends an owner element named `role`. Mendcast has no accounts, so the owner is always
  /// `owner_id`.
  XmlNode& add_owner(const char* role = "Owner");

 protected:
  pugi::xml_node node_;
};

class XmlDocument : public XmlNode {
 public:
  explicit XmlDocument(const std::string& root);
  XmlDocument(XmlDocument&& other) noexcept;
  std::string text() const;

 private:
  pugi::xml_document document_;
};

/// Returns all the text in `element`, even if comments or CDATA sections split it into pieces.
std::string text_in(const pugi::xml_node& element);

/// Parses `text`. Fails unless it is well formed and its root element is named `root`. Also
/// fails if the parsed document would take far more memory than any valid request needs.
Result<pugi::xml_document> parse_xml(const std::string& text, const char* root);

/// Returns the text of the child `name` without surrounding white space, or "" if there is none.
std::string word_in(const pugi::xml_node& parent, const char* name);

/// These parse the child `name`, and return std::nullopt if there is none.
Result<std::optional<int64_t>> integer_in(const pugi::xml_node& parent, const char* name);
Result<std::optional<bool>> boolean_in(const pugi::xml_node& parent, const char* name);

/// Fails if `parent` has a child element that is not in the space-separated `names`.
Result<> check_children(const pugi::xml_node& parent, std::string_view names);

}  // namespace mendcast::s3
