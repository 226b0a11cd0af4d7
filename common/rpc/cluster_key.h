// The one secret of a cluster. Whoever has it may do anything, and nobody else may do anything.
#pragma once

#include <string>
#include <string_view>

#include "mendcast/result.h"

namespace mendcast {

struct ClusterKey {
  std::string secret;  ///< 32 bytes.
};

/// A key file holds 64 hexadecimal digits, and may have comments.
Result<ClusterKey> parse_key(std::string_view contents);
Result<ClusterKey> load_key(const std::string& path);

/// Makes a new key file that only its owner can read. It never replaces a file.
Result<> create_key_file(const std::string& path);

}  // namespace mendcast
