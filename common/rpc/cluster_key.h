// The cluster key is a cluster's only secret. It grants full access, and there is no access without
// it.
#pragma once

#include <string>
#include <string_view>

#include "mendcast/result.h"

namespace mendcast {

struct ClusterKey {
  std::string secret;  ///< 32 bytes.
};

/// Parses the contents of a key file, which holds 64 hexadecimal digits and may have comments.
Result<ClusterKey> parse_key(std::string_view contents);
Result<ClusterKey> load_key(const std::string& path);

/// Generates a key, and writes it durably to a new file that only its owner can read. Fails if the
/// file already exists.
Result<> create_key_file(const std::string& path);

}  // namespace mendcast
