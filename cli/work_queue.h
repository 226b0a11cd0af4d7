// Runs a few transfers at once, so that one's disk I/O overlaps with another's computation.
#pragma once

#include <deque>
#include <functional>
#include <future>

#include "mendcast/result.h"

namespace mendcast::cli {

/// Runs each task on its own thread, up to `max_running` at a time. Not thread-safe.
class WorkQueue {
 public:
  explicit WorkQueue(size_t max_running) : max_running_(max_running) {}

  /// Starts `task`, first waiting for the oldest task if the queue is full. If that task failed,
  /// returns its error and does not start `task`.
  Result<> add(std::function<Result<>()> task);
  /// Waits for the remaining tasks in order, and returns as soon as one of them fails.
  Result<> finish();

 private:
  Result<> wait_until_at_most(size_t count);

  const size_t max_running_;
  std::deque<std::future<Result<>>> running_;
};

}  // namespace mendcast::cli
