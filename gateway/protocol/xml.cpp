#include "gateway/protocol/xml.h"

#include <charconv>

#include "common/base/limits.h"
#include "common/base/text.h"
#include "gateway/protocol/encoding.h"

namespace mendcast::s3 {
namespace {

// The memory that one parsed document may use, including a copy of its text. The largest valid
// request, which lists 10,000 parts, needs about half as much.
constexpr size_t parse_budget_bytes = 16 * MiB;

// What pugixml may still allocate on this thread. It is unlimited except during `parse_xml`.
thread_local std::optional<size_t> allocation_budget;

const pugi::allocation_function default_allocate = pugi::get_memory_allocation_function();

void* allocate_within_budget(size_t bytes) {
  if (allocation_budget) {
    if (bytes > *allocation_budget) return nullptr;
    *allocation_budget -= bytes;
  }
  return default_allocate(bytes);
}

[[maybe_unused]] const bool is_allocator_installed = [] {
  pugi::set_memory_management_functions(allocate_within_budget,
                                        pugi::get_memory_deallocation_function());
  return true;
}();

// Collects a serialised document. It escapes carriage returns, which the client's parser would
// otherwise turn into line feeds.
struct TextWriter : pugi::xml_writer {
  void write(const void* data, size_t size) override {
    for (const char c : std::string_view(static_cast<const char*>(data), size)) {
      if (c == '\r') {
        text += "&#13;";
      } else {
        text += c;
      }
    }
  }

  std::string text = xml_declaration;
};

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
  if (root != "Error" && root != "PostResponse")
    node_.append_attribute("xmlns") = "http://s3.amazonaws.com/doc/2006-03-01/";
}

XmlDocument::XmlDocument(XmlDocument&& other) noexcept
    : XmlNode({}), document_(std::move(other.document_)) {
  node_ = document_.document_element();
}

std::string XmlDocument::text() const {
  TextWriter writer;
  document_.save(
      writer, "",
      pugi::format_raw | pugi::format_no_declaration | pugi::format_no_empty_element_tags);
  return std::move(writer.text);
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
  allocation_budget = parse_budget_bytes;
  const pugi::xml_parse_result parsed =
      document.load_buffer(text.data(), text.size(), options, pugi::encoding_utf8);
  allocation_budget.reset();
  if (parsed.status == pugi::status_out_of_memory)
    return refuse(ErrorCode::MalformedXML, "the body has too many XML elements");
  if (parsed && !document.child(root).empty()) return document;
  return refuse(ErrorCode::MalformedXML, "the body is not an XML document with the root {}", root);
}

std::string word_in(const pugi::xml_node& parent, const char* name) {
  return std::string(trim(text_in(parent.child(name))));
}

Result<std::optional<int64_t>> integer_in(const pugi::xml_node& parent, const char* name) {
  if (parent.child(name).empty()) return std::optional<int64_t>();
  const std::string text = word_in(parent, name);
  int64_t value = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error == std::errc() && end == text.data() + text.size()) return std::optional(value);
  return refuse(ErrorCode::MalformedXML, "{} must be a whole number", name);
}

Result<std::optional<bool>> boolean_in(const pugi::xml_node& parent, const char* name) {
  if (parent.child(name).empty()) return std::optional<bool>();
  const std::string text = lower_case(word_in(parent, name));
  if (text == "true" || text == "false") return std::optional(text == "true");
  return refuse(ErrorCode::MalformedXML, "{} must be true or false", name);
}

Result<> check_children(const pugi::xml_node& parent, std::string_view names) {
  for (const pugi::xml_node& child : parent.children()) {
    if (child.type() == pugi::node_element && !matches_list(child.name(), names))
      return refuse(ErrorCode::MalformedXML, "{} may contain only: {}", parent.name(), names);
  }
  return {};
}

}  // namespace mendcast::s3
