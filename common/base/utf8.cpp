#include "common/base/utf8.h"

#include <fmt/format.h>

#include <algorithm>

#include "common/base/bytes.h"

namespace mendcast {
namespace {

struct Character {
  char32_t code = 0;
  size_t length = 0;  // In bytes, or 0 if the bytes are not valid UTF-8.
};

// Decodes the first character of `text`, which must not be empty.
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
  const char32_t min_code = length == 4 ? 0x10000 : length == 3 ? 0x800 : 0x80;
  if (code < min_code || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff)) return {};
  return {code, length};
}

// Returns true for control characters, line separators and text-direction overrides.
bool needs_escaping(char32_t code) {
  return code < 0x20 || (code >= 0x7f && code < 0xa0) || (code >= 0x2028 && code <= 0x202e) ||
         (code >= 0x2066 && code <= 0x2069);
}

bool is_space(const Character& character) {
  static constexpr std::u32string_view others =
      U" \t\r\n\u00a0\u1680\u202f\u205f\u2060\u3000\ufeff";
  return (character.code >= 0x2000 && character.code <= 0x200b) ||
         others.find(character.code) != std::u32string_view::npos;
}

}  // namespace

std::string_view trim_spaces(std::string_view text) {
  size_t first = text.size(), end = text.size();
  for (size_t at = 0; at < text.size();) {
    const Character character = first_character(text.substr(at));
    const size_t next = at + std::max<size_t>(character.length, 1);
    if (!is_space(character)) {
      first = std::min(first, at);
      end = next;
    }
    at = next;
  }
  return text.substr(first, end - first);
}

size_t characters(std::string_view text) {
  return std::ranges::count_if(text, [](char byte) { return (byte & 0xc0) != 0x80; });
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
  std::string escaped;
  while (!text.empty()) {
    const Character character = first_character(text);
    const std::string_view bytes = text.substr(0, std::max<size_t>(character.length, 1));
    if (character.length == 0 || needs_escaping(character.code)) {
      for (const uint8_t byte : bytes_of(bytes)) escaped += fmt::format("\\x{:02x}", byte);
    } else {
      escaped += bytes;
    }
    text.remove_prefix(bytes.size());
  }
  return escaped;
}

}  // namespace mendcast
