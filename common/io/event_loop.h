// An io_context, and the one thread that runs it.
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
  /// With `caller` it runs only while the thread that made it waits, in one of the calls below.
  enum class Runner { caller, own_thread };

  static Result<std::unique_ptr<EventLoop>> open(Runner runner);
  explicit EventLoop(Runner runner);
  ~EventLoop();

  boost::asio::io_context& context() { return context_; }

  bool has_thread() const { return thread_.joinable(); }
  /// From within the loop. `on_end` is called there too.
  void spawn(Task<> task, std::function<void()> on_end);

  /// Until `deadline`, or until the loop's work has made `is_reached` true and told `changed`.
  template <typename Test>
  bool await(std::unique_lock<std::mutex>& lock, std::condition_variable& changed, Time deadline,
             Test is_reached) {
    if (has_thread()) return changed.wait_until(lock, deadline, is_reached);
    lock.unlock();
    const bool reached = run_until(deadline, [&] {
      const std::lock_guard again(*lock.mutex());
      return is_reached();
    });
    lock.lock();
    return reached;
  }
  /// The same for a loop that its caller runs, which needs no lock.
  bool run_until(Time deadline, const std::function<bool()>& is_reached);
  void pause(Duration duration);

 private:
  boost::asio::io_context context_{1};
  boost::asio::executor_work_guard<boost::asio::io_context::executor_type> work_{
      context_.get_executor()};
  std::jthread thread_;
};

}  // namespace mendcast::io
