// Coroutines, and the threads that run them. A coroutine has a stack of its own, so it runs
// ordinary functions, and is suspended whenever one of them waits through wait.h.
#pragma once

#include <thread>

#include "common/io/wait.h"

namespace mendcast::io {

struct Reactor;

/// A thread that runs coroutines. They must all have ended before it is destroyed.
class EventLoop {
 public:
  /// Throws if the host is out of threads or file descriptors.
  EventLoop();
  ~EventLoop();

 private:
  friend class Coroutine;

  const std::shared_ptr<Reactor> reactor_;
  std::jthread thread_;
};

/// A few event loops, which are started on demand and handed out in rotation. Thread-safe.
class EventLoops {
 public:
  /// There are no more loops than `max_loops`, or than processor cores.
  explicit EventLoops(size_t max_loops);

  /// Fails only if there is no loop yet, and none can be started.
  Result<EventLoop*> next();

 private:
  const size_t max_loops_;
  std::mutex mutex_;
  std::vector<std::unique_ptr<EventLoop>> loops_;
  size_t turn_ = 0;
};

/// Owns a coroutine, as std::jthread owns a thread: the destructor cancels it, and waits for its
/// end.
class Coroutine {
 public:
  /// Starts `body` on `loop`. Without a loop, it runs on the calling thread whenever that thread
  /// waits, and must be joined there. If `body` throws, the exception is logged.
  static Result<Coroutine> start(std::function<void()> body, EventLoop* loop = nullptr);

  Coroutine() = default;
  Coroutine(Coroutine&&) noexcept = default;
  Coroutine& operator=(Coroutine&& other) noexcept;
  ~Coroutine();

  /// Cancels the coroutine's current and later waits. Thread-safe.
  void cancel() const;
  /// Waits for the coroutine to end, even if the caller is cancelled.
  void join() const;
  /// Thread-safe.
  bool has_ended() const;

 private:
  struct State;

  std::shared_ptr<State> state_;
};

bool is_in_coroutine();

/// Runs `work`, which may block, on a new thread, and waits for it even if the caller is cancelled.
Result<> run_on_thread(const std::function<Result<>()>& work);

}  // namespace mendcast::io
