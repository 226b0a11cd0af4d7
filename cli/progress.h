// One line on standard error that follows a long transfer. It shows only on a terminal.
#pragma once

#include <atomic>
#include <string>
#include <thread>

#include "common/base/limits.h"

namespace mendcast::cli {

/// Shows the latest of what it is told, once it has lived for a moment. It is erased at its end.
class StatusLine {
 public:
  StatusLine() = default;
  StatusLine(const StatusLine&) = delete;
  StatusLine& operator=(const StatusLine&) = delete;
  ~StatusLine();

  void show(const std::string& text);

 private:
  const Time began_ = Clock::now();
  bool shown_ = false;
};

/// Any thread may add to the counts. The line is erased when this ends.
class Progress {
 public:
  explicit Progress(std::string verb);

  std::atomic<uint64_t> done_bytes = 0;
  std::atomic<uint64_t> total_bytes = 0;  ///< 0 if unknown.

 private:
  void draw(std::stop_token stop) const;

  const std::string verb_;
  std::jthread thread_;
};

}  // namespace mendcast::cli
