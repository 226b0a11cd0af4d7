#include "common/io/waiter.h"

#include <boost/asio/redirect_error.hpp>
#include <boost/asio/use_awaitable.hpp>

namespace mendcast::io {

// If the kernel cannot watch another descriptor, the error is ignored, and waits end at their
// deadlines instead.
Waiter::Watch::Watch(Waiter& waiter, int fd)
    : timer_(waiter.timer_), descriptor_(timer_->get_executor()) {
  boost::system::error_code ignored;
  if (fd >= 0) descriptor_.assign(fd, ignored);  // NOLINT(bugprone-unused-return-value)
}

void Waiter::Watch::arm(Direction direction) {
  using Descriptor = boost::asio::posix::stream_descriptor;
  const bool is_output = direction == Direction::output;
  const size_t which = is_output ? 1 : 0;
  if (!descriptor_.is_open() || std::exchange((*is_armed_)[which], true)) return;
  descriptor_.async_wait(
      is_output ? Descriptor::wait_write : Descriptor::wait_read,
      [timer = timer_, is_armed = is_armed_, which](boost::system::error_code error) {
        (*is_armed)[which] = false;
        if (!error) timer->cancel();
      });
}

Task<bool> Waiter::until(Time deadline) {
  if (is_cancelled_) co_return false;
  boost::system::error_code woken;
  auto token = boost::asio::redirect_error(boost::asio::use_awaitable, woken);
  timer_->expires_at(deadline);
  co_await timer_->async_wait(token);
  co_return !is_cancelled_;
}

Task<bool> Waiter::pause(Duration duration) {
  const Time deadline = Clock::now() + duration;
  while (!is_cancelled_ && Clock::now() < deadline) co_await until(deadline);
  co_return !is_cancelled_;
}

void Waiter::cancel() {
  is_cancelled_ = true;
  wake();
}

}  // namespace mendcast::io
