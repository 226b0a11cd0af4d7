// Starting programs, and ending only those that were started.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "common/base/limits.h"
#include "mendcast/result.h"

namespace mendcast {

/// The start time tells a process from a later one that was given the same id.
struct Process {
  pid_t pid = 0;
  uint64_t start_ticks = 0;

  bool is_running() const;
  /// Does nothing unless it is running.
  void signal(int number) const;
  /// False if it is still running after `timeout`.
  bool await_exit(Duration timeout) const;
};

struct Launch {
  std::vector<std::string> arguments;  ///< The first is looked up in PATH, unless it has a slash.
  std::string output;                  ///< Standard output is appended to this file.
  std::string errors;                  ///< Standard error likewise. It may be the same.
  bool outlives_caller = false;        ///< If not, it is killed when the calling thread ends.
};

/// The process has its own session, and none of the caller's MENDCAST_ variables.
Result<Process> launch(const Launch& what);

/// The folder of the running program.
std::string program_directory();

}  // namespace mendcast
