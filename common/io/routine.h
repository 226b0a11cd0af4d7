// A coroutine that runs on a loop beside its owner. It is to an EventLoop what std::jthread is to
// the kernel.
#pragma once

#include <optional>
#include <stop_token>

#include "common/io/event_loop.h"
#include "common/io/waiter.h"

namespace mendcast::io {

class Routine {
 public:
  /// It must end soon after its waiter is cancelled.
  using Body = std::function<Task<>(Waiter&)>;

  /// `loop` outlives it.
  Routine(EventLoop& loop, Body body);
  /// Cancels it, and waits for its end. Not from within the loop.
  ~Routine();

  /// Any thread may call these two.
  void wake();
  void cancel();
  void join();

 private:
  EventLoop& loop_;
  const Body body_;
  const std::shared_ptr<Waiter> waiter_;
  std::mutex mutex_;
  std::condition_variable ended_;
  bool has_ended_ = false;
};

template <typename T>
Task<> keep_outcome(Task<T> task, std::optional<T>* outcome) {
  T value = co_await std::move(task);
  outcome->emplace(std::move(value));
}

/// Blocks, and runs on this thread the task that `begin` gives for a Waiter.
template <typename T, typename Begin>
Result<T> run_here(std::stop_token stop, Begin begin) {
  const std::unique_ptr<EventLoop> loop = TRY(EventLoop::open(EventLoop::Runner::caller));
  std::optional<Result<T>> outcome;
  Routine routine(*loop, [&](Waiter& waiter) { return keep_outcome(begin(waiter), &outcome); });
  const std::stop_callback on_stop(std::move(stop), [&] { routine.cancel(); });
  routine.join();
  REQUIRE(outcome.has_value());
  return *std::move(outcome);
}

}  // namespace mendcast::io
