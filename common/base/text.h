// Text that comes from outside: cutting it up, checking it, and showing it safely.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/utf8.h"
#include "mendcast/result.h"

namespace mendcast {

std::string_view trim(std::string_view text);
std::vector<std::string> split(std::string_view text, char separator);
/// At each LF, or in a text that has none, at each CR.
std::vector<std::string> split_lines(std::string_view text);
std::string join(const std::vector<std::string>& parts, std::string_view separator = ", ");

/// Of ASCII letters only.
std::string lower_case(std::string text);

/// Decimal digits and nothing else.
std::optional<uint64_t> parse_number(std::string_view text);

/// "1 node", "2 nodes".
std::string counted(uint64_t count, std::string_view noun);

/// Puts "node2" before "node10".
bool natural_less(const std::string& a, const std::string& b);

Result<> check_object_name(std::string_view name);
Result<> check_node_name(std::string_view name);

/// A line of a file that a person edited, trimmed.
struct Line {
  int number;
  std::string text;
};

/// The lines that say something: no byte-order mark, line ends, blank lines or # comments.
Result<std::vector<Line>> content_lines(std::string_view contents);

/// Takes off one pair of matching quotes, if it is there.
std::string_view unquote(std::string_view text);

}  // namespace mendcast
