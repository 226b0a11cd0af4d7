// Limits how many coroutines or threads do something at once.
#pragma once

#include <list>

#include "common/io/wait.h"

namespace mendcast::io {

/// Thread-safe. Permits are handed out in order of arrival.
class Semaphore {
 public:
  explicit Semaphore(size_t permits) : free_(permits) {}

  /// Returns a permit, or null if the wait is cancelled or `deadline` passes. Destroying the permit
  /// releases it.
  std::shared_ptr<void> acquire(Time deadline) {
    std::unique_lock lock(mutex_);
    if (free_ > 0) {
      --free_;
    } else {
      Event granted;
      const auto entry = waiters_.insert(waiters_.end(), &granted);
      lock.unlock();
      const bool was_granted = granted.wait(deadline);
      lock.lock();
      if (!was_granted && !granted.take()) {
        waiters_.erase(entry);
        return nullptr;
      }
    }
    lock.unlock();
    return {this, [](Semaphore* self) { self->release(); }};
  }

 private:
  void release() {
    const std::lock_guard lock(mutex_);
    if (waiters_.empty()) {
      ++free_;
      return;
    }
    waiters_.front()->set();
    waiters_.pop_front();
  }

  std::mutex mutex_;
  size_t free_;
  std::list<Event*> waiters_;
};

}  // namespace mendcast::io
