// An event loop: an Asio io_context and the single thread that runs it.
#pragma once

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>

#include <condition_variable>
#include <thread>

#include "common/base/limits.h"
#include "common/io/task.h"

namespace mendcast::io {

class EventLoop {
 public:
  /// Selects the thread that runs the loop. With `caller`, the loop runs only while the thread that
  /// created it is inside `await`, `run_until` or `pause`. With `own_thread`, it runs continuously
  /// on a dedicated thread.
  enum class Runner { caller, own_thread };

  /// Creates a loop. Returns an error where the constructor would throw, such as when the process
  /// is out of file descriptors.
  static Result<std::unique_ptr<EventLoop>> open(Runner runner);
  explicit EventLoop(Runner runner);
  ~EventLoop();

  boost::asio::io_context& context() { return context_; }

  bool has_thread() const { return thread_.joinable(); }
  /// Starts `task`, and calls `on_end` on the loop's thread when it finishes. Must be called on the
  /// loop's thread.
  void spawn(Task<> task, std::function<void()> on_end);

  /// Waits until `is_reached` returns true or `deadline` passes, and returns its last result. Works
  /// with either kind of Runner. `lock` must be held, and code on the loop must notify `changed`
  /// when it makes `is_reached` true.
  template <typename Test>
  bool await(std::unique_lock<std::mutex>& lock, std::condition_variable& changed, Time deadline,
             Test is_reached) {
    if (has_thread()) return changed.wait_until(lock, deadline, is_reached);
    lock.unlock();
    const bool reached = run_until(deadline, [&] {
      const std::lock_guard relock(*lock.mutex());
      return is_reached();
    });
    lock.lock();
    return reached;
  }
  /// Runs the loop on this thread until `is_reached` returns true or `deadline` passes, and returns
  /// its last result. Only for Runner::caller, where no lock is needed.
  bool run_until(Time deadline, const std::function<bool()>& is_reached);
  /// Sleeps for `duration`. With Runner::caller, the loop runs meanwhile.
  void pause(Duration duration);

 private:
  boost::asio::io_context context_{1};
  boost::asio::executor_work_guard<boost::asio::io_context::executor_type> work_{
      context_.get_executor()};
  std::jthread thread_;
};

}  // namespace mendcast::io
