#include "common/io/routine.h"

#include <boost/asio/post.hpp>

namespace mendcast::io {

Routine::Routine(EventLoop& loop, Body body)
    : loop_(loop), body_(std::move(body)), waiter_(std::make_shared<Waiter>(loop.context())) {
  boost::asio::post(loop_.context(), [this] {
    loop_.spawn(body_(*waiter_), [this] {
      const std::lock_guard lock(mutex_);
      has_ended_ = true;
      ended_.notify_all();
    });
  });
}

Routine::~Routine() {
  cancel();
  join();
}

void Routine::wake() {
  boost::asio::post(loop_.context(), [waiter = waiter_] { waiter->wake(); });
}

void Routine::cancel() {
  boost::asio::post(loop_.context(), [waiter = waiter_] { waiter->cancel(); });
}

void Routine::join() {
  std::unique_lock lock(mutex_);
  while (!loop_.await(lock, ended_, Clock::now() + 1h, [this] { return has_ended_; })) {
  }
}

}  // namespace mendcast::io
