// String helpers for splitting, validating and formatting text, including untrusted input.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/utf8.h"
#include "mendcast/result.h"

namespace mendcast {

/// Removes spaces, tabs and line endings from both ends.
std::string_view trim(std::string_view text);
/// Splits at every `separator`. Empty parts are kept, so the result has at least one element.
std::vector<std::string> split(std::string_view text, char separator);
/// Splits at every LF or, if the text contains no LF, at every CR.
std::vector<std::string> split_lines(std::string_view text);
std::string join(const std::vector<std::string>& parts, std::string_view separator = ", ");

/// Converts ASCII letters to lower case, and leaves all other bytes unchanged.
std::string lower_case(std::string text);

/// Parses an unsigned decimal number. Returns std::nullopt on overflow, or unless `text` consists
/// only of digits.
std::optional<uint64_t> parse_number(std::string_view text);

/// Formats a count with its noun in the singular or plural: "1 node", "2 nodes".
std::string counted(uint64_t count, std::string_view noun);

/// Compares strings in natural order, in which "node2" sorts before "node10".
bool natural_less(const std::string& a, const std::string& b);

/// Fails unless `name` is non-empty UTF-8 with no NUL and fits in limits::object_name_bytes.
Result<> check_object_name(std::string_view name);
/// Fails unless `name` is non-empty printable text with no comma or space and fits in
/// limits::node_name_bytes.
Result<> check_node_name(std::string_view name);

/// One line of a hand-edited file, with its line number and without surrounding white space.
struct Line {
  int number;
  std::string text;
};

/// Splits a hand-edited file into lines, dropping any byte-order mark, line endings, blank lines
/// and lines that start with #. Fails if the file is UTF-16 or binary.
Result<std::vector<Line>> content_lines(std::string_view contents);

/// Removes one pair of matching single or double quotes around `text`, if present.
std::string_view unquote(std::string_view text);

}  // namespace mendcast
