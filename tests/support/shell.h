// Running programs from tests.
#pragma once

#include "common/base/process.h"
#include "tests/support/scratch.h"

namespace mendcast {

Words operator+(Words front, const Words& back);

struct Outcome {
  int status;  ///< 128 and more for a signal.
  std::string out;
  std::string err;
};

inline constexpr Duration usual_command_time = 240s;

/// A program in the background. It is killed if it is still running when this ends.
class Job {
 public:
  explicit Job(const Words& command);
  Job(const Job&) = delete;
  Job& operator=(const Job&) = delete;
  ~Job();

  Outcome finish(Duration timeout = usual_command_time);
  std::string output_so_far() const { return slurp(files_ / "out"); }
  std::string errors_so_far() const { return slurp(files_ / "err"); }
  const Process& process() const { return process_; }

 private:
  Scratch files_;
  Process process_;
};

/// The most bytes that a running process has had resident.
size_t peak_memory_of(const Process& process);

size_t threads_of(const Process& process);

inline Outcome run(const Words& command) { return Job(command).finish(); }

/// Gives the standard output of a command that must succeed.
std::string output_of(const Words& command, Duration timeout = usual_command_time);
/// The command for curl, with no proxy and none of the user's settings.
inline Words curl(const Words& arguments) {
  return Words{"curl",      "--disable", "--silent",   "--show-error",
               "--noproxy", "*",         "--max-time", "200"} +
         arguments;
}
inline std::string shell(const std::string& script) {
  return output_of({"bash", "-euo", "pipefail", "-c", script});
}

}  // namespace mendcast
