#include "common/rpc/server.h"

#include "common/base/exceptions.h"
#include "common/base/log.h"
#include "common/rpc/multiplexer.h"

namespace mendcast {

Server::Server(Fd listener, ClusterKey key, Handler handler)
    : key_(std::move(key)),
      handler_(std::move(handler)),
      acceptor_(std::move(listener), limits::max_connections,
                limits::max_unauthenticated_connections, std::bind_front(&Server::serve, this)) {}

void Server::serve(Fd socket, std::atomic<bool>& authenticated, std::stop_token stop) {
  const io::Cancellation scope(stop);
  auto stream = std::make_unique<TlsStream>(std::move(socket), key_, TlsStream::Side::server);
  if (const Result<> completed = stream->handshake(); !completed) {
    log::write(completed.error().kind == ErrorKind::denied ? log::Level::warn : log::Level::debug,
               "rejected a connection: " + completed.error().message);
    return;
  }
  authenticated = true;
  if (stream->is_shared()) return serve_shared(std::move(stream), stop);
  handler_(std::make_unique<Connection>(std::move(stream)), stop);
}

void Server::serve_shared(std::unique_ptr<TlsStream> carrier, const std::stop_token& stop) {
  // The destructor of each future waits for its thread, which ends once its stream has failed.
  std::list<std::future<void>> handlers;
  const auto serve_stream = [&](std::unique_ptr<ByteStream> stream) {
    handlers.remove_if(
        [](const std::future<void>& one) { return one.wait_for(0s) == std::future_status::ready; });
    if (shared_streams_ >= limits::max_connections) return;
    ++shared_streams_;
    auto started = start_async([this, stop, own = std::move(stream)]() mutable {
      const io::Cancellation scope(stop);
      const Result<> served = catch_exceptions([&] {
        handler_(std::make_unique<Connection>(std::move(own)), stop);
        return Result<>();
      });
      if (!served) log::error("closed a connection: {}", served.error().message);
      --shared_streams_;
    });
    if (started) return handlers.push_back(*std::move(started));
    log::warn("refused a connection: {}", started.error().message);
    --shared_streams_;
  };
  std::make_shared<Multiplexer>(std::move(carrier))->run(limits::idle_timeout, serve_stream);
}

}  // namespace mendcast
