// Generates a program's manual page and shell completion from the Command that defines its flags.
#pragma once

#include "common/flags/command.h"

namespace mendcast {

/// Returns the manual page, in the roff format that man(1) reads.
std::string manual_page(const Command& program);

/// Returns a bash script that completes the program's subcommands and flags.
std::string bash_completion(const Command& program);

}  // namespace mendcast
