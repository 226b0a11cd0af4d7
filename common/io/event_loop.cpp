#include "common/io/event_loop.h"

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/steady_timer.hpp>

#include "common/base/exceptions.h"

namespace mendcast::io {

Result<std::unique_ptr<EventLoop>> EventLoop::open(Runner runner) {
  try {
    return std::make_unique<EventLoop>(runner);
  } catch (const std::system_error& error) {
    return error_from(error);
  } catch (const std::runtime_error& error) {
    return fail(ErrorKind::io, "cannot create an event loop: {}", error.what());
  }
}

EventLoop::EventLoop(Runner runner) {
  // Creating a timer makes Asio open its file descriptors now, so that any failure happens here.
  const boost::asio::steady_timer timer(context_);
  if (runner == Runner::own_thread) thread_ = std::jthread([this] { context_.run(); });
}

EventLoop::~EventLoop() { context_.stop(); }

void EventLoop::spawn(Task<> task, std::function<void()> on_end) {
  boost::asio::co_spawn(context_, std::move(task),
                        [then = std::move(on_end)](const std::exception_ptr& thrown) {
                          // The task's owner waits for `then`, even while its stack unwinds.
                          then();
                          if (thrown) std::rethrow_exception(thrown);
                        });
}

bool EventLoop::run_until(Time deadline, const std::function<bool()>& is_reached) {
  while (!is_reached()) {
    if (context_.run_one_until(deadline) > 0) continue;
    context_.poll();
    return is_reached();
  }
  return true;
}

void EventLoop::pause(Duration duration) {
  if (has_thread()) return std::this_thread::sleep_for(duration);
  context_.run_for(duration);
}

}  // namespace mendcast::io
