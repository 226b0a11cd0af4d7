// A coroutine with an owner. Like std::jthread, a Routine starts when it is constructed, and is
// cancelled and joined when it is destroyed, but it runs on an EventLoop.
#pragma once

#include <optional>
#include <stop_token>

#include "common/io/event_loop.h"
#include "common/io/waiter.h"

namespace mendcast::io {

class Routine {
 public:
  /// The coroutine to run. It must return soon after its Waiter is cancelled.
  using Body = std::function<Task<>(Waiter&)>;

  /// Starts `body` on `loop`, which must outlive the Routine.
  Routine(EventLoop& loop, Body body);
  /// Cancels the coroutine and waits for it to finish. Must not be called from within the loop.
  ~Routine();

  /// Wakes the coroutine's Waiter. Thread-safe.
  void wake();
  /// Cancels the coroutine's Waiter. Thread-safe.
  void cancel();
  /// Waits for the coroutine to finish. Must not be called from within the loop.
  void join();

 private:
  EventLoop& loop_;
  const Body body_;
  const std::shared_ptr<Waiter> waiter_;
  std::mutex mutex_;
  std::condition_variable ended_;
  bool has_ended_ = false;
};

/// Awaits `task`, and stores its result in `*outcome`.
template <typename T>
Task<> store_result(Task<T> task, std::optional<T>* outcome) {
  T value = co_await std::move(task);
  outcome->emplace(std::move(value));
}

/// Runs a coroutine to completion on a temporary loop on this thread, and returns its result.
/// `make_task` takes a Waiter and returns the coroutine. A stop request cancels that Waiter.
template <typename T, typename MakeTask>
Result<T> run_blocking(std::stop_token stop, MakeTask make_task) {
  const std::unique_ptr<EventLoop> loop = TRY(EventLoop::open(EventLoop::Runner::caller));
  std::optional<Result<T>> outcome;
  Routine routine(*loop, [&](Waiter& waiter) { return store_result(make_task(waiter), &outcome); });
  const std::stop_callback on_stop(std::move(stop), [&] { routine.cancel(); });
  routine.join();
  REQUIRE(outcome.has_value());
  return *std::move(outcome);
}

}  // namespace mendcast::io
