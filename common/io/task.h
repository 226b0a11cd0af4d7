// The machinery behind wait.h and coroutine.h. Only this folder includes it.
#pragma once

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>

#include <atomic>
#include <condition_variable>

#include "common/base/file.h"
#include "common/io/fiber.h"
#include "common/io/wait.h"

namespace mendcast::io {

/// Schedules the coroutines of one thread.
struct Reactor {
  /// Throws if the process is out of file descriptors.
  Reactor();
  /// The calling thread's reactor. It exists only while something refers to it.
  static std::weak_ptr<Reactor>& of_this_thread();

  boost::asio::io_context context{1};
  boost::asio::executor_work_guard<boost::asio::io_context::executor_type> keeps_running{
      context.get_executor()};
  std::atomic<int> coroutines = 0;
};

/// A descriptor's entry in one reactor. It is kept between waits, which saves system calls.
struct Watch::Registration {
  struct Slot {
    bool is_armed = false;
    std::weak_ptr<Task> task;
  };

  explicit Registration(std::shared_ptr<Reactor> owner)
      : reactor(std::move(owner)), descriptor(reactor->context) {}
  ~Registration() { descriptor.release(); }

  const std::shared_ptr<Reactor> reactor;
  boost::asio::posix::stream_descriptor descriptor;
  const std::shared_ptr<std::array<Slot, 2>> slots =
      std::make_shared<std::array<Slot, 2>>();  // By Direction.
};

/// Something that can sleep and be woken: a coroutine, or a thread outside its coroutines.
class Task : public std::enable_shared_from_this<Task> {
 public:
  static Task& current();

  /// Makes this task a coroutine, and schedules `body`. `on_end` runs when that has returned. The
  /// task must be kept alive until then.
  void start(std::shared_ptr<Reactor> reactor, std::unique_ptr<Fiber> fiber,
             std::function<void()> body, std::function<void()> on_end);
  bool is_coroutine() const { return fiber_ != nullptr; }
  bool runs_on(const Reactor& reactor) const {
    return is_coroutine() && reactor_.get() == &reactor;
  }

  /// Sleeps until a descriptor of `set` is ready, its deadline passes, or `wake` is called.
  void sleep(const WaitSet& set);
  /// Ends the current sleep, or else the next one. Thread-safe.
  void wake();
  void yield();
  bool is_cancelled() const;
  Time deadline() const;

  const Cancellation* cancellation = nullptr;  ///< The innermost scope.

 private:
  enum class State { awake, in_reactor, in_poll, on_condition };

  bool fall_asleep(State state);
  bool arm(Watch& watch, Direction direction);
  void sleep_in_reactor(const WaitSet& set, Time deadline);
  void sleep_in_poll(const WaitSet& set, Time deadline, bool may_be_woken);
  void resume();

  std::mutex mutex_;  // It protects the next two members.
  State state_ = State::awake;
  bool is_woken_ = false;
  std::shared_ptr<Reactor> reactor_;  // A thread has it only while it sleeps there.

  // For a thread.
  std::condition_variable woken_;
  Fd wake_fd_;

  // For a coroutine.
  std::unique_ptr<Fiber> fiber_;
  std::function<void()> on_end_;
  std::optional<boost::asio::steady_timer> timer_;
  Time timer_due_ = Time::max();
};

}  // namespace mendcast::io
