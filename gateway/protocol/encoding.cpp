#include "gateway/protocol/encoding.h"

#include <algorithm>
#include <ctime>

#include "common/base/bytes.h"
#include "common/base/error.h"
#include "common/base/units.h"

namespace mendcast::s3 {

std::optional<std::string> percent_decode(std::string_view text) {
  std::string bytes;
  for (size_t at = 0; at < text.size(); ++at) {
    const std::optional<std::string> byte =
        text[at] == '%' ? from_hex(text.substr(at + 1, 2)) : std::string{text[at]};
    if (!byte || byte->size() != 1) return std::nullopt;
    bytes += *byte;
    if (text[at] == '%') at += 2;
  }
  return bytes;
}

std::string percent_encode(std::string_view bytes, std::string_view unescaped) {
  std::string text;
  for (const char c : bytes) {
    const bool plain = std::isalnum(static_cast<uint8_t>(c)) != 0 || c == '-' || c == '.' ||
                       c == '_' || c == '~' || unescaped.find(c) != std::string_view::npos;
    text += plain ? std::string{c} : fmt::format("%{:02X}", static_cast<uint8_t>(c));
  }
  return text;
}

std::optional<int64_t> parse_date(const std::string& text) {
  for (const char* form :
       {"%Y%m%dT%H%M%SZ", "%a, %d %b %Y %H:%M:%S GMT", "%a, %d %b %Y %H:%M:%S +0000",
        "%a, %d %b %Y %H:%M:%S UTC", "%A, %d-%b-%y %H:%M:%S GMT", "%a %b %e %H:%M:%S %Y"}) {
    std::tm fields{};
    const char* end = strptime(text.c_str(), form, &fields);
    if (end == text.c_str() + text.size()) return timegm(&fields);
  }
  return std::nullopt;
}

bool matches_list(std::string_view name, std::string_view list) {
  while (!list.empty()) {
    const std::string_view item = list.substr(0, list.find(' '));
    if (item.ends_with('*') ? name.starts_with(item.substr(0, item.size() - 1))
                            : !item.empty() && name == item)
      return true;
    list.remove_prefix(std::min(item.size() + 1, list.size()));
  }
  return false;
}

std::string xml_date(int64_t unix_ms) { return exact_xml_date(unix_ms - unix_ms % 1000); }

std::optional<int64_t> parse_xml_date(const std::string& text) {
  std::tm fields{};
  const char* end = strptime(text.c_str(), "%Y-%m-%dT%H:%M:%S", &fields);
  if (end == nullptr || fields.tm_year < 70) return std::nullopt;
  int64_t milliseconds = 0;
  if (*end == '.') {
    ++end;
    for (int unit = 100; *end >= '0' && *end <= '9'; unit /= 10)
      milliseconds += int64_t{unit} * (*end++ - '0');
  }
  std::tm zone{};
  if (strptime(end, "%z", &zone) != text.c_str() + text.size()) return std::nullopt;
  return 1000 * (timegm(&fields) - zone.tm_gmtoff) + milliseconds;
}

std::string exact_xml_date(int64_t unix_ms) {
  std::string text = format_time(unix_ms);
  return text.insert(text.size() - 1, fmt::format(".{:03}", unix_ms % 1000));
}

}  // namespace mendcast::s3
