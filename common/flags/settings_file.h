// The file behind --config: one `name = value` a line.
#pragma once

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

}  // namespace mendcast
