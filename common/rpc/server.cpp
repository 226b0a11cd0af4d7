#include "common/rpc/server.h"

#include "common/base/log.h"

namespace mendcast {

Server::Server(Fd listener, ClusterKey key, Handler handler)
    : key_(std::move(key)),
      handler_(std::move(handler)),
      acceptor_(std::move(listener), limits::max_connections,
                limits::max_unauthenticated_connections, std::bind_front(&Server::serve, this)) {}

void Server::serve(Fd socket, std::atomic<bool>& authenticated, std::stop_token stop) {
  Connection connection(std::move(socket), key_, TlsStream::Side::server);
  const auto guard = connection.interrupt_on(stop);
  if (const Result<> completed = connection.stream().handshake(); !completed) {
    log::write(completed.error().kind == ErrorKind::denied ? log::Level::warn : log::Level::debug,
               "rejected a connection: " + completed.error().message);
    return;
  }
  authenticated = true;
  handler_(connection, stop);
}

}  // namespace mendcast
