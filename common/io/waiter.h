// Suspends a coroutine until a deadline passes, a file descriptor becomes ready, or other code
// wakes or cancels it.
#pragma once

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>

#include "common/base/limits.h"
#include "common/io/task.h"

namespace mendcast::io {

/// Not thread-safe: use it only on its loop's thread.
class Waiter {
 public:
  /// Lets a file descriptor wake the waiter. The Watch does not own the descriptor, which must stay
  /// open until the Watch is destroyed.
  class Watch {
   public:
    enum class Direction { input, output };

    /// If `fd` is -1, the Watch does nothing.
    Watch(Waiter& waiter, int fd);
    Watch(const Watch&) = delete;
    Watch& operator=(const Watch&) = delete;
    ~Watch() { descriptor_.release(); }

    /// Wakes the waiter once, when the descriptor becomes readable (`input`) or writable
    /// (`output`).
    void arm(Direction direction);

   private:
    const std::shared_ptr<boost::asio::steady_timer> timer_;
    const std::shared_ptr<std::array<bool, 2>> is_armed_ = std::make_shared<std::array<bool, 2>>();
    boost::asio::posix::stream_descriptor descriptor_;
  };

  explicit Waiter(boost::asio::io_context& context)
      : timer_(std::make_shared<boost::asio::steady_timer>(context)) {}

  /// Waits until `deadline`, or until the waiter is woken. Spurious wake-ups are possible, so the
  /// caller must check its condition again. Returns false if the waiter has been cancelled.
  Task<bool> until(Time deadline);
  /// Sleeps for the whole of `duration`, ignoring wake-ups. Returns false as soon as the waiter is
  /// cancelled.
  Task<bool> pause(Duration duration);

  /// Ends the current `until`. Has no effect if the coroutine is not waiting.
  void wake() { timer_->cancel(); }
  /// Makes the current wait and all later waits return false immediately.
  void cancel();
  bool is_cancelled() const { return is_cancelled_; }

 private:
  const std::shared_ptr<boost::asio::steady_timer> timer_;
  bool is_cancelled_ = false;
};

}  // namespace mendcast::io
