// Runs a program that is described by a Command. This header hides CLI11, which does the parsing.
#pragma once

#include "common/flags/command.h"

namespace mendcast {

/// Parses the command line, runs the selected command and prints any error. Returns the exit
/// status: 0 on success, 2 on a usage error, and 1 on any other failure.
///
/// A top-level option that is not on the command line is taken from the environment variable
/// MENDCAST_<NAME> or, failing that, from the file named by --config.
int run_program(const Command& program, int argc, char** argv);

/// Reads the running program's settings file again, and sets those of `options` that have a value
/// there, in the environment or on the command line. Returns the names of the file's settings that
/// have changed since the start to no effect. Thread-safe.
Result<std::vector<std::string>> reread_options(const std::vector<Option>& options);

}  // namespace mendcast
