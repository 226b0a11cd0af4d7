#include "tests/support/shell.h"

#include <sys/wait.h>

#include <csignal>

#include "common/base/text.h"

namespace mendcast {

Words operator+(Words front, const Words& back) {
  front.insert(front.end(), back.begin(), back.end());
  return front;
}

Job::Job(const Words& command)
    : process_(must(launch({command, files_ / "out", files_ / "err"}))) {}

Job::~Job() {
  if (process_.pid == 0) return;
  process_.signal(SIGKILL);
  waitpid(process_.pid, nullptr, 0);
}

Outcome Job::finish(Duration timeout) {
  if (!process_.await_exit(timeout))
    throw std::runtime_error("timed out waiting for a program to exit: " + slurp(files_ / "err"));
  int status = 0;
  waitpid(std::exchange(process_, {}).pid, &status, 0);
  return {WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status), slurp(files_ / "out"),
          slurp(files_ / "err")};
}

size_t threads_of(const Process& process) {
  return std::stoul(shell(fmt::format("ls /proc/{}/task | wc -l", process.pid)));
}

size_t peak_memory_of(const Process& process) {
  const std::string status = slurp(fmt::format("/proc/{}/status", process.pid));
  return std::stoul(status.substr(status.find("VmHWM:") + 6)) * KiB;
}

std::string output_of(const Words& command, Duration timeout) {
  Outcome outcome = Job(command).finish(timeout);
  if (outcome.status != 0)
    throw std::runtime_error(fmt::format("'{}' exited with status {}: {}", join(command, " "),
                                         outcome.status, outcome.err));
  return std::move(outcome.out);
}

}  // namespace mendcast
