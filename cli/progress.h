// A progress line on standard error for long operations. It appears only on a terminal.
#pragma once

#include <atomic>
#include <string>
#include <thread>

#include "common/base/limits.h"

namespace mendcast::cli {

/// A terminal line that each call to `show` overwrites. Nothing is shown for the first 400 ms, so
/// that quick commands stay quiet. The destructor erases the line.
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

/// Shows a transfer's progress and speed from a background thread. The counters are thread-safe.
/// The destructor erases the line.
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
