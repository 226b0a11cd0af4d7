// The options that the daemons have in common.
#pragma once

#include "common/flags/command.h"
#include "common/rpc/socket.h"

namespace mendcast {

Option controller_option(std::string& address);
/// Returns the --listen option. Its help text begins with `purpose`.
Option listen_option(std::string& address, const std::string& purpose);
Option key_file_option(std::string& path);
Option log_level_option();

/// Resolves the HOST:PORT that `flag` tells a daemon to listen on. Logs a warning if a name other
/// than localhost resolves to a loopback address, as a host's own name does on Debian.
Result<Address> resolve_own_address(std::string_view flag, const std::string& host_port);

}  // namespace mendcast
