#include "common/rpc/acceptor.h"

#include <sys/socket.h>

#include <algorithm>

#include "common/base/exceptions.h"
#include "common/base/log.h"
#include "common/io/wait.h"
#include "common/rpc/socket.h"

namespace mendcast {

Acceptor::Acceptor(Fd listener, size_t max_connections, size_t max_unauthenticated, Handler handler)
    : listener_(std::move(listener)),
      max_connections_(max_connections),
      max_unauthenticated_(max_unauthenticated),
      handler_(std::move(handler)),
      thread_([this](std::stop_token stop) { accept_loop(stop); }) {}

void Acceptor::accept_loop(std::stop_token stop) {
  const io::Cancellation scope(stop);
  io::Watch watch(listener_.get());
  while (io::WaitSet().add(watch, io::Direction::input).add(Clock::now() + 30s).wait()) {
    evict_unauthenticated();
    Fd socket(accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    // The process may be out of file descriptors, so pause instead of spinning.
    if (!socket && errno != EAGAIN) io::pause_for(stop, 10ms);
    if (!socket || sessions_.size() >= max_connections_) continue;
    Session& session = sessions_.emplace_back();
    Result<std::jthread> thread = start_thread(
        [this, &session, fd = std::move(socket)](std::stop_token session_stop) mutable {
          const Result<> served = catch_exceptions([&] {
            handler_(std::move(fd), session.authenticated, session_stop);
            return Result<>();
          });
          if (!served) log::error("closed a connection: {}", served.error().message);
          session.ended = true;
        });
    if (thread) {
      session.thread = *std::move(thread);
    } else {
      log::warn("refused a connection: {}", thread.error().message);
      sessions_.pop_back();
    }
  }
  shutdown(listener_.get(), SHUT_RDWR);
  for (Session& session : sessions_) session.thread.request_stop();
}

// Removes finished sessions. Unauthenticated peers that connect and send nothing must not lock
// others out, so the oldest one is also evicted when there are too many.
void Acceptor::evict_unauthenticated() {
  sessions_.remove_if([](const Session& session) { return session.ended.load(); });
  const auto unauthenticated = [](const Session& session) { return !session.authenticated; };
  if (std::cmp_less(std::ranges::count_if(sessions_, unauthenticated), max_unauthenticated_))
    return;
  const auto oldest = std::ranges::find_if(sessions_, unauthenticated);
  if (oldest != sessions_.end()) sessions_.erase(oldest);
}

}  // namespace mendcast
