#include "cli/work_queue.h"

#include "common/base/error.h"
#include "common/base/exceptions.h"

namespace mendcast::cli {

Result<> WorkQueue::add(std::function<Result<>()> task) {
  TRY(wait_until_at_most(max_running_ - 1));
  running_.push_back(TRY(start_async(std::move(task))));
  return {};
}

Result<> WorkQueue::finish() { return wait_until_at_most(0); }

Result<> WorkQueue::wait_until_at_most(size_t count) {
  while (running_.size() > count) {
    const Result<> outcome = running_.front().get();
    running_.pop_front();
    TRY(outcome);
  }
  return {};
}

}  // namespace mendcast::cli
