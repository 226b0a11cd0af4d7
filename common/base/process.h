// Starts child processes, and signals them without the risk of hitting an unrelated process.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "common/base/limits.h"
#include "mendcast/result.h"

namespace mendcast {

/// Identifies a process. The start time distinguishes it from a later process that reuses its id.
struct Process {
  pid_t pid = 0;
  uint64_t start_ticks = 0;  ///< The start time, in clock ticks since boot.

  bool is_running() const;
  /// Sends a signal to the process, if it is still running.
  void signal(int number) const;
  /// Waits for the process to exit. Returns false if it is still running after `timeout`.
  bool await_exit(Duration timeout) const;
};

/// Describes a program to start.
struct Launch {
  /// The program and its arguments. The program is looked up in PATH unless it contains a slash.
  std::vector<std::string> arguments;
  std::string output;  ///< Standard output is appended to this file.
  std::string errors;  ///< Standard error is appended to this file, which may be `output`.
  bool outlives_caller = false;  ///< If false, the process is killed when the calling thread ends.
};

/// Starts a process in a new session. It inherits the caller's environment, except for the
/// variables that begin with MENDCAST_.
Result<Process> launch(const Launch& options);

/// Returns the directory that contains the running executable.
std::string program_directory();

}  // namespace mendcast
