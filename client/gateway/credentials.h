// The file behind --credentials: one `ACCESS_KEY SECRET_KEY` a line.
#pragma once

#include <map>

#include "mendcast/result.h"

namespace mendcast::s3 {

/// Secret keys, by access key.
using Credentials = std::map<std::string, std::string>;

/// An error names its line, and never quotes it.
Result<Credentials> parse_credentials(std::string_view contents);
Result<Credentials> load_credentials(const std::string& path);

}  // namespace mendcast::s3
