// The one way to wait for sockets, events and time. On a coroutine, a wait lets the other
// coroutines of its thread run. On a plain thread it blocks, so the same code serves both.
//
// Do not wait while holding a std::mutex that another coroutine may need, or inside a catch block.
#pragma once

#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <stop_token>
#include <vector>

#include "common/base/limits.h"
#include "mendcast/result.h"

namespace mendcast::io {

class Task;

/// While it exists, the waits of the calling coroutine or thread end as soon as `stop` is requested
/// or `deadline` passes. Scopes nest.
class Cancellation {
 public:
  explicit Cancellation(std::stop_token stop, Time deadline = Time::max());
  Cancellation(const Cancellation&) = delete;
  Cancellation& operator=(const Cancellation&) = delete;
  ~Cancellation();

  /// Returns a scope in which the enclosing scopes have no effect, for a wait that must run to its
  /// end.
  static Cancellation suspend() { return Cancellation(nullptr); }

 private:
  friend class Task;
  explicit Cancellation(std::nullptr_t);

  Task& task_;
  const Cancellation* const previous_;
  const Cancellation* const enclosing_ = nullptr;
  const std::stop_token stop_;
  const Time deadline_ = Time::max();
  std::optional<std::stop_callback<std::function<void()>>> on_stop_;
};

/// Returns true if a Cancellation of the calling coroutine or thread has taken effect.
bool is_cancelled();
/// Returns the earliest deadline of the Cancellations that are in effect, or Time::max().
Time current_deadline();
Error cancelled_error();

/// A flag that any thread can set, and for which one coroutine or thread at a time can wait.
class Event {
 public:
  void set();
  /// Clears the flag, and returns whether it was set.
  bool take();
  /// Waits for the flag, and clears it. Returns false if the wait is cancelled or `deadline`
  /// passes.
  bool wait(Time deadline = Time::max());

 private:
  friend class WaitSet;

  std::mutex mutex_;
  bool is_set_ = false;
  Task* waiter_ = nullptr;
};

/// Makes a file descriptor available to waits. It must be destroyed before the descriptor is
/// closed. Only one Watch may exist for a descriptor, and only one thread at a time may use it.
class Watch {
 public:
  /// If `fd` is -1, it never becomes ready.
  explicit Watch(int fd);
  ~Watch();

  /// Returns true if the calling coroutine's loop is still waiting for input on the descriptor. A
  /// read can then be skipped, because the next wait ends as soon as there is any.
  bool awaits_input() const;

 private:
  friend class Task;
  struct Registration;

  const int fd_;
  std::unique_ptr<Registration> registration_;
};

enum class Direction { input, output };

/// The things for which one wait ends.
class WaitSet {
 public:
  WaitSet& add(Watch& watch, Direction direction);
  WaitSet& add(Event& event);
  /// Keeps the earliest of the deadlines that it is given.
  WaitSet& add(Time deadline);

  /// Waits until a descriptor is ready, an event is set, or the deadline passes, and clears the
  /// events. It may also return early, so check the condition again. Returns false if it was
  /// cancelled.
  [[nodiscard]] bool wait() const;

 private:
  friend class Task;

  std::vector<std::pair<Watch*, Direction>> watches_;
  std::vector<Event*> events_;
  Time deadline_ = Time::max();
};

/// Sleeps for `duration`. Returns false as soon as `stop` is requested or the wait is cancelled.
bool pause_for(std::stop_token stop, Duration duration);

/// Lets the thread's other coroutines run. Call it between the steps of long work.
void yield();

}  // namespace mendcast::io
