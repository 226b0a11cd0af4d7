// Parses and edits the settings file named by --config, which has one `name = value` per line.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "mendcast/result.h"

namespace mendcast {

struct Setting {
  int line;
  std::string name;  ///< The flag's name without the leading dashes, such as "key-file".
  std::string value;
};

/// Parses a settings file. Accepts CRLF, a byte-order mark, extra spaces, quotes and # comments.
/// Errors include the line number.
Result<std::vector<Setting>> parse_settings(std::string_view contents);

/// Returns `contents` with the values in `wanted` applied. `settings` must be the result of parsing
/// `contents`. Existing settings are changed in place and new ones are appended, so every line
/// keeps its number.
std::string with_settings(std::string_view contents, const std::vector<Setting>& settings,
                          std::map<std::string, std::string> wanted);

}  // namespace mendcast
