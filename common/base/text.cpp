#include "common/base/text.h"

#include <algorithm>
#include <charconv>
#include <cstring>

#include "common/base/error.h"
#include "common/base/limits.h"

namespace mendcast {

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

std::vector<std::string> split_lines(std::string_view text) {
  return split(text, text.find('\n') == std::string_view::npos ? '\r' : '\n');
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

Result<> check_object_name(std::string_view name) {
  // A leading bucket name does not count towards the limit, so that the longest S3 keys fit.
  const size_t slash = name.find('/');
  const size_t bucket_bytes = slash >= 3 && slash <= limits::bucket_name_bytes ? slash + 1 : 0;
  if (name.empty() || name.size() > limits::object_name_bytes + bucket_bytes) {
    return fail(ErrorKind::invalid, "an object's name takes 1 to {} bytes, and this one has {}",
                limits::object_name_bytes, name.size());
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

Result<std::vector<Line>> content_lines(std::string_view contents) {
  if (contents.find('\0') != std::string_view::npos) {
    return fail(ErrorKind::invalid, "line 1: this is UTF-16 or binary; save the file as UTF-8");
  }
  if (contents.starts_with("\xef\xbb\xbf")) contents.remove_prefix(3);
  std::vector<Line> lines;
  int number = 0;
  for (const std::string& raw : split_lines(contents)) {
    ++number;
    const std::string_view text = trim_spaces(raw);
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
