// A condition variable for which both coroutines and threads can wait.
#pragma once

#include <list>

#include "common/io/wait.h"

namespace mendcast::io {

/// Both methods must be called with the mutex that protects the condition held.
class Condition {
 public:
  /// Waits until `is_reached` returns true, `deadline` passes or the wait is cancelled, and returns
  /// its last result.
  template <typename Test>
  bool wait_until(std::unique_lock<std::mutex>& lock, Time deadline, Test is_reached) {
    Event event;
    const auto entry = waiters_.insert(waiters_.end(), &event);
    bool reached = is_reached();
    for (bool may_wait = true; may_wait && !reached; reached = is_reached()) {
      lock.unlock();
      may_wait = event.wait(deadline);
      lock.lock();
    }
    waiters_.erase(entry);
    return reached;
  }

  void notify_all() {
    for (Event* waiter : waiters_) waiter->set();
  }

 private:
  std::list<Event*> waiters_;
};

}  // namespace mendcast::io
