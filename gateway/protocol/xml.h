// S3's XML documents, on pugixml.
#pragma once

#include <pugixml.hpp>

#include "gateway/protocol/errors.h"

namespace mendcast::s3 {

inline const std::string owner_id = "mendcast";

class XmlNode {
 public:
  explicit XmlNode(pugi::xml_node node) : node_(node) {}

  XmlNode child(const char* name) { return XmlNode(node_.append_child(name)); }
  /// Adds an element that holds `value` as text, and gives this node again.
  template <typename Value>
  XmlNode& add(const std::string& name, const Value& value) {
    child(name.c_str()).set_text(fmt::format("{}", value));
    return *this;
  }
  void set_text(const std::string& text) { node_.text() = text.c_str(); }
  void set_attribute(const char* name, const char* value) { node_.append_attribute(name) = value; }
  /// There are no accounts: all keys are one owner.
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

/// All the text in an element, though comments or CDATA may cut it up.
std::string text_in(const pugi::xml_node& element);

/// Fails unless `text` is well formed, and its root is called `root`.
Result<pugi::xml_document> parse_xml(const std::string& text, const char* root);

}  // namespace mendcast::s3
