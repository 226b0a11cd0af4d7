// A node's identity. It is stored in the data directory, so it survives a change of address, name
// or machine.
#pragma once

#include "common/base/bytes.h"
#include "mendcast/result.h"

namespace mendcast::node {

struct Identity {
  Id id;
  std::string name;
  uint64_t format = 0;  ///< The format version of the data directory.
};

/// Reads the identity in `directory`, or creates one. A non-empty `name` replaces the stored name.
Result<Identity> load_or_create_identity(const std::string& directory, const std::string& name);

/// Fails if `directory` no longer belongs to this node, because its disk was unmounted, swapped or
/// wiped.
Result<> confirm_identity(const std::string& directory, const Identity& identity);

std::string host_name();

}  // namespace mendcast::node
