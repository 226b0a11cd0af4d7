#include "common/rpc/server.h"

#include <poll.h>
#include <sys/socket.h>

#include <algorithm>

#include "common/base/log.h"
#include "common/base/signals.h"

namespace mendcast {

Server::Server(Fd listener, ClusterKey key, Handler handler)
    : listener_(std::move(listener)),
      key_(std::move(key)),
      handler_(std::move(handler)),
      acceptor_([this](std::stop_token stop) { accept_all(stop); }) {}

void Server::accept_all(std::stop_token stop) {
  const std::stop_callback wake(stop, [this] { shutdown(listener_.get(), SHUT_RDWR); });
  while (!stop.stop_requested()) {
    const bool waiting = wait_until_ready(listener_.get(), POLLIN, 1s);
    make_room();
    if (!waiting) continue;
    Fd socket(accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!socket) pause_for(stop, 10ms);  // out of descriptors, perhaps; do not spin
    if (!socket || sessions_.size() >= limits::connections) continue;
    Session& session = sessions_.emplace_back();
    try {
      session.thread =
          std::jthread([this, &session, fd = std::move(socket)](std::stop_token own) mutable {
            serve(session, std::move(fd), own);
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
void Server::make_room() {
  sessions_.remove_if([](const Session& session) { return session.ended.load(); });
  const auto unproven = [](const Session& session) { return !session.proven; };
  if (std::cmp_less(std::ranges::count_if(sessions_, unproven), limits::handshakes)) return;
  const auto oldest = std::ranges::find_if(sessions_, unproven);
  if (oldest != sessions_.end()) sessions_.erase(oldest);
}

void Server::serve(Session& session, Fd socket, std::stop_token stop) {
  Connection connection(std::move(socket), key_, TlsStream::Side::server);
  const auto guard = connection.interrupt_on(stop);
  if (const Result<> agreed = connection.stream().handshake(); !agreed) {
    // Strangers must not be able to fill the log.
    const Time now = Clock::now();
    const bool worth_a_warning =
        agreed.error().kind == ErrorKind::denied && now >= quiet_until_.load();
    if (worth_a_warning) quiet_until_ = now + 1min;
    log::write(worth_a_warning ? log::Level::warn : log::Level::debug,
               "a caller was turned away: " + agreed.error().message);
    return;
  }
  session.proven = true;
  handler_(connection, stop);
}

}  // namespace mendcast
