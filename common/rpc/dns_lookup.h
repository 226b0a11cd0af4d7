// Resolves a host name to its addresses, with a deadline.
#pragma once

#include "common/rpc/socket.h"

namespace mendcast {

/// Returns at least one address, or fails within limits::dns_timeout.
Result<std::vector<Address>> resolve_all(const std::string& host_port);

}  // namespace mendcast
