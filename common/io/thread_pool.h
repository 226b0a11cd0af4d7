// A pool of worker threads that tolerates a shortage of threads. Asio's own thread_pool does not:
// its constructor hangs if only some of its threads can be started.
#pragma once

#include <functional>
#include <memory>

namespace mendcast::io {

/// Thread-safe. The destructor drops the queued work, and waits for the work that is running.
class ThreadPool {
 public:
  explicit ThreadPool(size_t threads);
  ~ThreadPool();

  /// Queues `work`, after starting any threads that the pool still lacks. If it has none, runs
  /// `work` on the calling thread.
  void run(std::function<void()> work);

 private:
  struct Impl;
  const std::unique_ptr<Impl> impl_;
};

}  // namespace mendcast::io
