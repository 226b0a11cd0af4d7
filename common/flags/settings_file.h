// The file behind --config: one `name = value` a line.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "mendcast/result.h"

namespace mendcast {

struct Setting {
  int line;
  std::string name;  ///< As the flag is spelled, without its dashes: "key-file".
  std::string value;
};

/// Accepts CRLF, a byte-order mark, spaces, quotes and # comments. An error names its line.
Result<std::vector<Setting>> parse_settings(std::string_view contents);

/// `contents`, which has `settings`, changed to have `wanted`. Every line keeps its number.
std::string with_settings(std::string_view contents, const std::vector<Setting>& settings,
                          std::map<std::string, std::string> wanted);

}  // namespace mendcast
