// Keeps a few transfers in flight, so that one's disks and another's arithmetic overlap.
#pragma once

#include <deque>
#include <functional>
#include <future>

#include "mendcast/result.h"

namespace mendcast::cli {

/// One thread adds work.
class WorkQueue {
 public:
  explicit WorkQueue(size_t width) : width_(width) {}

  /// Waits for room first. Fails with the error of an earlier task, and then starts nothing.
  Result<> add(std::function<Result<>()> task);
  Result<> finish();

 private:
  Result<> drain_to(size_t count);

  const size_t width_;
  std::deque<std::future<Result<>>> running_;
};

}  // namespace mendcast::cli
