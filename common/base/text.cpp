#include "common/base/text.h"

#include <algorithm>
#include <charconv>
#include <cstring>

#include "common/base/bytes.h"
#include "common/base/error.h"
#include "common/base/limits.h"

namespace mendcast {
namespace {

struct Character {
  char32_t code = 0;
  size_t length = 0;  // 0: these bytes are not UTF-8
};

Character first_character(std::string_view text) {
  const ByteView bytes = bytes_of(text);
  if (bytes[0] < 0x80) return {bytes[0], 1};
  const size_t length = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;
  if (bytes[0] < 0xc2 || bytes[0] > 0xf4 || bytes.size() < length) return {};
  char32_t code = bytes[0] & (0x7f >> length);
  for (const uint8_t byte : bytes.subspan(1, length - 1)) {
    if ((byte & 0xc0) != 0x80) return {};
    code = code << 6 | (byte & 0x3f);
  }
  const char32_t least = length == 4 ? 0x10000 : length == 3 ? 0x800 : 0x80;
  if (code < least || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff)) return {};
  return {code, length};
}

bool steers_terminal(char32_t code) {
  return code < 0x20 || (code >= 0x7f && code < 0xa0) || (code >= 0x2028 && code <= 0x202e) ||
         (code >= 0x2066 && code <= 0x2069);
}

}  // namespace

std::string_view trim(std::string_view text) {
  constexpr std::string_view blanks = " \t\r\n";
  const size_t first = text.find_first_not_of(blanks);
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(blanks) - first + 1);
}

std::vector<std::string> split(std::string_view text, char separator) {
  std::vector<std::string> parts;
  for (size_t start = 0; start <= text.size();) {
    const size_t end = std::min(text.find(separator, start), text.size());
    parts.emplace_back(text.substr(start, end - start));
    start = end + 1;
  }
  return parts;
}

std::string join(const std::vector<std::string>& parts, std::string_view separator) {
  std::string text;
  for (size_t i = 0; i < parts.size(); ++i) text.append(i > 0 ? separator : "").append(parts[i]);
  return text;
}

std::string lower_case(std::string text) {
  for (char& c : text) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return text;
}

std::optional<uint64_t> parse_number(std::string_view text) {
  uint64_t value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc() || end != text.end()) return std::nullopt;
  return value;
}

std::string counted(uint64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : noun.ends_with('s') ? "es" : "s");
}

bool natural_less(const std::string& a, const std::string& b) {
  return strverscmp(a.c_str(), b.c_str()) < 0;
}

bool is_utf8(std::string_view text) {
  while (!text.empty()) {
    const size_t length = first_character(text).length;
    if (length == 0) return false;
    text.remove_prefix(length);
  }
  return true;
}

std::string escape(std::string_view text) {
  std::string shown;
  while (!text.empty()) {
    const Character character = first_character(text);
    const std::string_view bytes = text.substr(0, std::max<size_t>(character.length, 1));
    if (character.length == 0 || steers_terminal(character.code)) {
      for (const uint8_t byte : bytes_of(bytes)) shown += fmt::format("\\x{:02x}", byte);
    } else {
      shown += bytes;
    }
    text.remove_prefix(bytes.size());
  }
  return shown;
}

Result<> check_object_name(std::string_view name) {
  // A bucket's name does not count, so that S3's longest keys fit.
  const size_t slash = name.find('/');
  const size_t bucket_bytes = slash >= 3 && slash <= limits::bucket_name_bytes ? slash + 1 : 0;
  if (name.empty() || name.size() > limits::name_bytes + bucket_bytes) {
    return fail(ErrorKind::invalid, "an object's name takes 1 to {} bytes, and this one has {}",
                limits::name_bytes, name.size());
  }
  if (!is_utf8(name) || name.find('\0') != std::string_view::npos) {
    return fail(ErrorKind::invalid, "the name '{}' is not UTF-8 without NUL; choose one that is",
                escape(name));
  }
  return {};
}

Result<> check_node_name(std::string_view name) {
  if (name.empty() || name.size() > limits::node_name_bytes || escape(name) != name ||
      name.find_first_of(", ") != std::string_view::npos) {
    return fail(ErrorKind::invalid,
                "'{}' cannot name a node: use 1 to {} bytes of text with no comma or space",
                escape(name.substr(0, 2 * limits::node_name_bytes)), limits::node_name_bytes);
  }
  return {};
}

Result<std::vector<Line>> meaningful_lines(std::string_view contents) {
  if (contents.find('\0') != std::string_view::npos) {
    return fail(ErrorKind::invalid, "line 1: this is UTF-16 or binary; save the file as UTF-8");
  }
  if (contents.starts_with("\xef\xbb\xbf")) contents.remove_prefix(3);
  const char line_end = contents.find('\n') == std::string_view::npos ? '\r' : '\n';
  std::vector<Line> lines;
  int number = 0;
  for (const std::string& raw : split(contents, line_end)) {
    ++number;
    const std::string_view text = trim(raw);
    if (!text.empty() && text[0] != '#') lines.push_back({number, std::string(text)});
  }
  return lines;
}

std::string_view unquote(std::string_view text) {
  const bool quoted =
      text.size() >= 2 && text.front() == text.back() && (text[0] == '"' || text[0] == '\'');
  return quoted ? text.substr(1, text.size() - 2) : text;
}

}  // namespace mendcast
