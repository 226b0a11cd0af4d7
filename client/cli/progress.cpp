#include "client/cli/progress.h"

#include <fmt/core.h>
#include <unistd.h>

#include "common/base/signals.h"
#include "common/base/units.h"

namespace mendcast::cli {

Progress::Progress(std::string verb) : verb_(std::move(verb)) {
  if (isatty(STDERR_FILENO) == 1)
    thread_ = std::jthread([this](std::stop_token stop) { draw(std::move(stop)); });
}

void Progress::draw(std::stop_token stop) const {
  constexpr const char* erase_line = "\r\x1b[K";
  const Time began = Clock::now();
  if (!pause_for(stop, 400ms)) return;
  do {
    const uint64_t done = done_bytes;
    const uint64_t total = total_bytes;
    const double rate = static_cast<double>(done) / to_seconds(Clock::now() - began);
    std::string line = fmt::format("{} {}", verb_, format_bytes(done));
    if (total >= done && done > 0) {
      line += fmt::format(" of {} ({}%), {} left", format_bytes(total), 100 * done / total,
                          format_duration(from_seconds((total - done) / rate)));
    }
    std::fputs(
        fmt::format("{}{}, {}/s", erase_line, line, format_bytes(static_cast<uint64_t>(rate)))
            .c_str(),
        stderr);
  } while (pause_for(stop, 200ms));
  std::fputs(erase_line, stderr);
}

}  // namespace mendcast::cli
