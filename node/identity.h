// Who a node is. That follows its data directory, and not its address, name or machine.
#pragma once

#include "common/base/bytes.h"
#include "mendcast/result.h"

namespace mendcast::node {

struct Identity {
  Id id;
  std::string name;
  uint64_t format = 0;  ///< Of the directory.
};

/// Reads the identity in `directory`, or makes one. A `name` that is not empty replaces the old.
Result<Identity> establish_identity(const std::string& directory, const std::string& name);

/// Fails once `directory` is no longer this node's: its disk was unmounted, swapped or wiped.
Result<> confirm_identity(const std::string& directory, const Identity& identity);

std::string host_name();

}  // namespace mendcast::node
