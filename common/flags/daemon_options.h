// The options that the daemons have in common.
#pragma once

#include "common/flags/command.h"

namespace mendcast {

Option controller_option(std::string& address);
/// Returns the --listen option. Its help text begins with `purpose`.
Option listen_option(std::string& address, const std::string& purpose);
Option key_file_option(std::string& path);
Option log_level_option();

}  // namespace mendcast
