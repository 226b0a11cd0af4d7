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

/// Handles SIGHUP: reads `options` and the log level again, and logs the outcome. Returns false if
/// the settings are invalid. The caller must then discard the values of `options`.
bool reload_settings(std::vector<Option> options = {});

}  // namespace mendcast
