#include "common/base/process.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <thread>

#include "common/base/error.h"
#include "common/base/file.h"
#include "common/base/text.h"

namespace mendcast {
namespace {

struct ProcessStat {
  bool running = false;
  uint64_t start_ticks = 0;
};

// Reads /proc/PID/stat. After the program's name, field 0 is the state, field 17 is the number of
// threads and field 19 is the start time.
ProcessStat read_process_stat(pid_t pid) {
  const Result<std::string> stat = read_file(fmt::format("/proc/{}/stat", pid), 4 * KiB);
  const size_t name_end = stat ? stat->rfind(") ") : std::string::npos;
  if (name_end == std::string::npos) return {};
  const std::vector<std::string> fields = split(stat->substr(name_end + 2), ' ');
  if (fields.size() < 20) return {};
  // A process keeps its files, and so its ports and locks, until its last thread has exited.
  const bool ended = (fields[0] == "Z" || fields[0] == "X") && parse_number(fields[17]) <= 1U;
  return {!ended, parse_number(fields[19]).value_or(0)};
}

}  // namespace

bool Process::is_running() const {
  const ProcessStat now = read_process_stat(pid);
  return pid > 0 && now.running && now.start_ticks == start_ticks;
}

void Process::signal(int number) const {
  if (is_running()) kill(pid, number);
}

bool Process::await_exit(Duration timeout) const {
  for (const Time deadline = Clock::now() + timeout; is_running();
       std::this_thread::sleep_for(2ms)) {
    if (Clock::now() > deadline) return false;
  }
  return true;
}

Result<Process> launch(const Launch& options) {
  const File input = TRY(File::open("/dev/null", O_RDONLY));
  const File output = TRY(File::open(options.output, O_WRONLY | O_CREAT | O_APPEND));
  const File errors = TRY(File::open(options.errors, O_WRONLY | O_CREAT | O_APPEND));
  std::vector<char*> arguments;
  arguments.reserve(options.arguments.size() + 1);
  for (const std::string& argument : options.arguments)
    arguments.push_back(const_cast<char*>(argument.c_str()));
  arguments.push_back(nullptr);
  std::vector<char*> environment;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    if (!std::string_view(*entry).starts_with("MENDCAST_")) environment.push_back(*entry);
  }
  environment.push_back(nullptr);
  const std::string exec_error =
      fmt::format("cannot run {}; is it installed?\n", options.arguments.at(0));

  const pid_t parent = getpid();
  const pid_t pid = fork();
  if (pid < 0) return os_error("start", options.arguments[0]);
  if (pid > 0) return Process{pid, read_process_stat(pid).start_ticks};

  // Only the child process reaches this point.
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  setsid();
  if (!options.outlives_caller && (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent))
    _exit(127);
  dup2(input.fd(), STDIN_FILENO);
  dup2(output.fd(), STDOUT_FILENO);
  dup2(errors.fd(), STDERR_FILENO);
  close_range(STDERR_FILENO + 1, ~0U, 0);
  execvpe(arguments[0], arguments.data(), environment.data());
  _exit(write(STDERR_FILENO, exec_error.data(), exec_error.size()) < 0 ? 126 : 127);
}

std::string program_directory() {
  std::error_code ignored;
  return std::filesystem::read_symlink("/proc/self/exe", ignored).parent_path();
}

}  // namespace mendcast
