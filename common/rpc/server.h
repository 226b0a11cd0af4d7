// An RPC server. It authenticates each client with the cluster key, and serves each connection, or
// each stream of a shared connection, on its own thread. A handler may therefore wait for its disk.
#pragma once

#include "common/rpc/acceptor.h"
#include "common/rpc/connection.h"

namespace mendcast {

class TlsStream;

class Server {
 public:
  /// Serves one connection, which it may hand on to a coroutine. A stop request cancels its waits.
  /// If the handler throws, the server logs the exception.
  using Handler = std::function<void(std::unique_ptr<Connection>, std::stop_token)>;

  /// Starts serving. The destructor stops every handler and waits for it.
  Server(Fd listener, ClusterKey key, Handler handler);

 private:
  void serve(Fd socket, std::atomic<bool>& authenticated, std::stop_token stop);
  void serve_shared(std::unique_ptr<TlsStream> carrier, const std::stop_token& stop);

  const ClusterKey key_;
  const Handler handler_;
  std::atomic<size_t> shared_streams_ = 0;
  Acceptor acceptor_;
};

}  // namespace mendcast
