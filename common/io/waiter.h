// What a coroutine waits on: a deadline, descriptors, and others that wake or cancel it.
#pragma once

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>

#include "common/base/limits.h"
#include "common/io/task.h"

namespace mendcast::io {

/// Only its loop's thread may call.
class Waiter {
 public:
  /// A descriptor that can wake the waiter. It stays open for as long as this lives.
  class Watch {
   public:
    enum class Direction { input, output };

    /// With -1 it does nothing.
    Watch(Waiter& waiter, int fd);
    Watch(const Watch&) = delete;
    Watch& operator=(const Watch&) = delete;
    ~Watch() { descriptor_.release(); }

    /// Wakes the waiter once, when the descriptor is ready.
    void arm(Direction direction);

   private:
    const std::shared_ptr<boost::asio::steady_timer> timer_;
    const std::shared_ptr<std::array<bool, 2>> is_armed_ = std::make_shared<std::array<bool, 2>>();
    boost::asio::posix::stream_descriptor descriptor_;
  };

  explicit Waiter(boost::asio::io_context& context)
      : timer_(std::make_shared<boost::asio::steady_timer>(context)) {}

  /// It may end early for no reason, so the caller looks again. Both give false once cancelled.
  Task<bool> until(Time deadline);
  /// It is not woken.
  Task<bool> pause(Duration duration);

  void wake() { timer_->cancel(); }
  void cancel();
  bool is_cancelled() const { return is_cancelled_; }

 private:
  const std::shared_ptr<boost::asio::steady_timer> timer_;
  bool is_cancelled_ = false;
};

}  // namespace mendcast::io
