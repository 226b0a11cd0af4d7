#include "common/rpc/acceptor.h"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>

#include "common/base/log.h"
#include "common/base/signals.h"
#include "common/rpc/socket.h"

namespace mendcast {

Acceptor::Acceptor(Fd listener, size_t max_connections, size_t max_unauthenticated, Handler handler)
    : listener_(std::move(listener)),
      max_connections_(max_connections),
      max_unauthenticated_(max_unauthenticated),
      handler_(std::move(handler)),
      thread_([this](std::stop_token stop) { accept_all(stop); }) {}

void Acceptor::accept_all(std::stop_token stop) {
  const std::stop_callback wake(stop, [this] { shutdown(listener_.get(), SHUT_RDWR); });
  while (!stop.stop_requested()) {
    const bool waiting = wait_until_ready(listener_.get(), POLLIN, 1s);
    evict_unauthenticated();
    if (!waiting) continue;
    Fd socket(accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!socket) pause_for(stop, 10ms);  // out of descriptors, perhaps; do not spin
    if (!socket || sessions_.size() >= max_connections_) continue;
    Session& session = sessions_.emplace_back();
    try {
      session.thread =
          std::jthread([this, &session, fd = std::move(socket)](std::stop_token own) mutable {
            handler_(std::move(fd), session.authenticated, own);
            session.ended = true;
          });
    } catch (const std::system_error& error) {
      log::warn("a connection was refused for want of a thread: {}", error.what());
      session.ended = true;
    }
  }
  for (Session& session : sessions_) session.thread.request_stop();
}

// Strangers who connect and stay silent must not lock others out, so the oldest of them goes.
void Acceptor::evict_unauthenticated() {
  sessions_.remove_if([](const Session& session) { return session.ended.load(); });
  const auto unauthenticated = [](const Session& session) { return !session.authenticated; };
  if (std::cmp_less(std::ranges::count_if(sessions_, unauthenticated), max_unauthenticated_))
    return;
  const auto oldest = std::ranges::find_if(sessions_, unauthenticated);
  if (oldest != sessions_.end()) sessions_.erase(oldest);
}

}  // namespace mendcast
