// Lets threads share a commit, with no timer: whoever comes while one runs goes into the next.
#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <vector>

#include "common/base/limits.h"

namespace mendcast {

/// Any thread may call.
template <typename Item>
class GroupCommit {
 public:
  explicit GroupCommit(size_t max_items) : max_items_(max_items) {}

  /// Returns once `item` has been among those given to a `commit`, on this thread or another.
  /// Commits go one at a time, and in order of arrival. They leave their outcomes in the items.
  /// If no commit has taken it by `give_up_at`, it returns then.
  template <typename Commit>
  void run(Item& item, Commit commit, Time give_up_at = Time::max()) {
    Caller own{&item};
    std::unique_lock lock(mutex_);
    callers_.push_back(&own);
    const auto is_turn = [&] { return own.is_done || callers_.front() == &own; };
    if (give_up_at < Time::max() && !own.turn.wait_until(lock, give_up_at, is_turn) &&
        !own.is_taken) {
      std::erase(callers_, &own);
      return;
    }
    own.turn.wait(lock, is_turn);
    if (own.is_done) return;

    std::vector<Item*> items(std::min(callers_.size(), max_items_));
    for (size_t i = 0; i < items.size(); ++i) {
      items[i] = callers_[i]->item;
      callers_[i]->is_taken = true;
    }
    lock.unlock();
    commit(items);
    lock.lock();
    for (size_t i = 0; i < items.size(); ++i, callers_.pop_front()) {
      callers_.front()->is_done = true;
      callers_.front()->turn.notify_one();
    }
    if (!callers_.empty()) callers_.front()->turn.notify_one();
  }

 private:
  struct Caller {
    Item* item;
    bool is_taken = false;
    bool is_done = false;
    std::condition_variable turn;
  };

  const size_t max_items_;
  std::mutex mutex_;
  std::deque<Caller*> callers_;
};

}  // namespace mendcast
