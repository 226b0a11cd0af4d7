// Helpers that run programs from tests.
#pragma once

#include "common/base/process.h"
#include "tests/support/scratch.h"

namespace mendcast {

/// Concatenates two argument lists.
Words operator+(Words front, const Words& back);

/// The exit status and output of a program that has finished.
struct Outcome {
  int status;  ///< The exit status, or 128 plus the number of the fatal signal.
  std::string out;
  std::string err;
};

inline constexpr Duration default_command_timeout = 240s;

/// A program that runs in the background. The destructor kills it if it is still running.
class Job {
 public:
  explicit Job(const Words& command);
  Job(const Job&) = delete;
  Job& operator=(const Job&) = delete;
  ~Job();

  /// Waits for the program to exit. Throws if `timeout` passes first.
  Outcome finish(Duration timeout = default_command_timeout);
  std::string output_so_far() const { return slurp(files_ / "out"); }
  std::string errors_so_far() const { return slurp(files_ / "err"); }
  const Process& process() const { return process_; }

 private:
  Scratch files_;
  Process process_;
};

/// Returns the peak resident memory of a running process, in bytes.
size_t peak_memory_of(const Process& process);

size_t threads_of(const Process& process);

/// Runs a command to completion. The command may fail.
inline Outcome run(const Words& command) { return Job(command).finish(); }

/// Runs a command that must succeed, and returns its standard output.
std::string output_of(const Words& command, Duration timeout = default_command_timeout);
/// Returns a curl command that ignores proxies and the user's configuration.
inline Words curl(const Words& arguments) {
  return Words{"curl",      "--disable", "--silent",   "--show-error",
               "--noproxy", "*",         "--max-time", "200"} +
         arguments;
}
/// Runs a Bash script that must succeed, and returns its standard output.
inline std::string shell(const std::string& script) {
  return output_of({"bash", "-euo", "pipefail", "-c", script});
}

}  // namespace mendcast
