#include "tests/support/relay.h"

#include <poll.h>
#include <sys/socket.h>

#include "common/rpc/connect.h"
#include "common/rpc/socket.h"

namespace mendcast {
namespace {

constexpr Duration relay_poll_interval = 20ms;

// Returns an empty string once the connection has ended.
std::string receive_piece(const Fd& socket) {
  std::string piece(16 * KiB, '\0');
  piece.resize(std::max<ssize_t>(recv(socket.get(), piece.data(), piece.size(), 0), 0));
  return piece;
}

bool wait_until_ready(int fd, short events, Duration timeout) {
  pollfd polled{fd, events, 0};
  return poll(&polled, 1, static_cast<int>(timeout / 1ms)) > 0;
}

bool send_piece(const Fd& socket, std::string_view piece) {
  while (!piece.empty() && wait_until_ready(socket.get(), POLLOUT, limits::call_timeout)) {
    const ssize_t sent = send(socket.get(), piece.data(), piece.size(), MSG_NOSIGNAL);
    if (sent < 0) return false;
    piece.remove_prefix(sent);
  }
  return piece.empty();
}

}  // namespace

Relay::Relay(const std::string& listen, const std::string& server, Filter filter)
    : filter_(std::move(filter)) {
  acceptor_ = std::jthread([this, listener = must(listen_on(must(resolve(listen)))),
                            target = must(resolve(server))](const std::stop_token& stop) {
    const io::Cancellation scope(stop);
    while (!stop.stop_requested()) {
      if (!wait_until_ready(listener.get(), POLLIN, relay_poll_interval)) continue;
      Fd client(accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
      Result<Fd> onward = connect_to(target);
      if (!client || !onward) continue;
      connections_.emplace_back(
          [this](const std::stop_token& end, Fd near, Fd far) { carry(end, near, far); },
          std::move(client), *std::move(onward));
    }
  });
}

void Relay::carry(const std::stop_token& stop, const Fd& client, const Fd& server) {
  std::string request;
  for (bool is_answered = false; !stop.stop_requested();) {
    std::array<pollfd, 2> ends = {{{client.get(), POLLIN}, {server.get(), POLLIN}}};
    poll(ends.data(), ends.size(), relay_poll_interval / 1ms);
    if (ends[0].revents != 0) {
      const std::string piece = receive_piece(client);
      if (piece.empty() || !send_piece(server, piece)) return;
      if (std::exchange(is_answered, false)) request.clear();
      request += piece;
    } else if (ends[1].revents != 0) {
      std::string piece = receive_piece(server);
      is_answered = true;
      const std::lock_guard lock(mutex_);
      if (piece.empty() || !filter_(request, piece) || !send_piece(client, piece)) return;
    }
  }
}

}  // namespace mendcast
