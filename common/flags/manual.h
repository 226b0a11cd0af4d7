// A program's manual page and shell completion, made from the description that parses its flags.
#pragma once

#include "common/flags/command.h"

namespace mendcast {

/// For man(1).
std::string manual_page(const Command& program);

std::string bash_completion(const Command& program);

}  // namespace mendcast
