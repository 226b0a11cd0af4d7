#include "cli/progress.h"

#include <fmt/format.h>
#include <unistd.h>

#include "common/base/exceptions.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/io/wait.h"

namespace mendcast::cli {

StatusLine::~StatusLine() {
  if (shown_) std::fputs("\r\x1b[K", stderr);
}

void StatusLine::show(const std::string& text) {
  if (Clock::now() < began_ + 400ms || isatty(STDERR_FILENO) != 1) return;
  shown_ = true;
  // Turn line wrapping off while printing, because a wrapped line could not be erased.
  std::fputs(fmt::format("\r\x1b[K\x1b[?7l{}\x1b[?7h", escape(text)).c_str(), stderr);
}

Progress::Progress(std::string verb) : verb_(std::move(verb)) {
  // If no thread can be started, the transfer runs without a progress line.
  if (auto thread = start_thread([this](std::stop_token stop) { draw(std::move(stop)); }))
    thread_ = *std::move(thread);
}

void Progress::draw(std::stop_token stop) const {
  const Time began = Clock::now();
  for (StatusLine status; io::pause_for(stop, 200ms);) {
    const uint64_t done = done_bytes;
    const uint64_t total = total_bytes;
    const double rate = static_cast<double>(done) / to_seconds(Clock::now() - began);
    std::string line = fmt::format("{} {}", verb_, format_bytes(done));
    if (total >= done && done > 0) {
      line += fmt::format(" of {} ({}%), {} left", format_bytes(total), 100 * done / total,
                          format_duration(from_seconds((total - done) / rate)));
    }
    status.show(fmt::format("{}, {}/s", line, format_bytes(static_cast<uint64_t>(rate))));
  }
}

}  // namespace mendcast::cli
