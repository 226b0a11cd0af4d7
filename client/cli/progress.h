// One line on standard error that follows a long transfer. It shows only on a terminal.
#pragma once

#include <atomic>
#include <string>
#include <thread>

namespace mendcast::cli {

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
