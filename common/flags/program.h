// Runs a program from its description. CLI11 does the parsing, and stays behind this header.
#pragma once

#include "common/flags/command.h"

namespace mendcast {

/// Parses, runs and reports, and gives the exit status: 0 done, 2 wrong usage, 1 other failure.
/// An option of `program` itself that is not on the line is taken from MENDCAST_<NAME>, or else
/// from the file that --config names.
int run_program(const Command& program, int argc, char** argv);

}  // namespace mendcast
