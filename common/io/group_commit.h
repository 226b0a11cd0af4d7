// Group commit: batches the work of concurrent callers into one commit. Items that arrive while a
// commit is running go into the next one.
#pragma once

#include <deque>
#include <mutex>
#include <vector>

#include "common/io/wait.h"

namespace mendcast::io {

/// Thread-safe.
template <typename Item>
class GroupCommit {
 public:
  /// Callers that are in a loop come back just after their commit, and would miss the next one.
  /// With `max_delay`, that one waits for them for up to half of a commit's duration, and no longer
  /// than this.
  explicit GroupCommit(size_t max_items, Duration max_delay = {})
      : max_items_(max_items), max_delay_(max_delay) {}

  /// Queues `item`, and waits until it has been committed. The caller at the front of the queue
  /// calls its own `commit` with a batch of up to `max_items` items, and `commit` must record each
  /// outcome in the item itself. Batches run one at a time, in order of arrival.
  ///
  /// If `item` is not part of a batch by `give_up_at`, returns without committing it. Nothing
  /// else cancels the wait.
  template <typename Commit>
  void run(Item& item, Commit commit, Time give_up_at = Time::max()) {
    Caller self{&item};
    std::unique_lock lock(mutex_);
    callers_.push_back(&self);
    if (callers_.size() == expected_items_ && is_gathering_) callers_.front()->wake_up.set();
    const auto is_turn = [&] { return self.is_done || callers_.front() == &self; };
    while (!is_turn()) {
      const Time deadline = self.is_taken ? Time::max() : give_up_at;
      if (Clock::now() >= deadline) {
        std::erase(callers_, &self);
        return;
      }
      lock.unlock();
      const auto scope = Cancellation::suspend();
      self.wake_up.wait(deadline);
      lock.lock();
    }
    if (self.is_done) return;
    gather(self, lock);

    std::vector<Item*> items(std::min(callers_.size(), max_items_));
    for (size_t i = 0; i < items.size(); ++i) {
      items[i] = callers_[i]->item;
      callers_[i]->is_taken = true;
    }
    lock.unlock();
    const Time began = Clock::now();
    commit(items);
    lock.lock();
    expected_items_ = std::min(callers_.size(), max_items_);
    gather_until_ = Clock::now() + std::min(max_delay_, (Clock::now() - began) / 2);
    for (size_t i = 0; i < items.size(); ++i, callers_.pop_front()) {
      callers_.front()->is_done = true;
      callers_.front()->wake_up.set();
    }
    if (!callers_.empty()) callers_.front()->wake_up.set();
  }

 private:
  struct Caller {
    Item* item;
    bool is_taken = false;  // The item is in a batch, so it can no longer be withdrawn.
    bool is_done = false;
    Event wake_up;
  };

  void gather(Caller& leader, std::unique_lock<std::mutex>& lock) {
    const auto scope = Cancellation::suspend();
    for (is_gathering_ = true; callers_.size() < expected_items_ && Clock::now() < gather_until_;
         lock.lock()) {
      const Time deadline = gather_until_;
      lock.unlock();
      leader.wake_up.wait(deadline);
    }
    is_gathering_ = false;
  }

  const size_t max_items_;
  const Duration max_delay_;
  std::mutex mutex_;
  std::deque<Caller*> callers_;
  size_t expected_items_ =
      0;  // The callers of the last commit, and those that were waiting at its end.
  Time gather_until_;
  bool is_gathering_ = false;
};

}  // namespace mendcast::io
