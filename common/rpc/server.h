// An RPC server. It authenticates each client with the cluster key, and serves it on its own
// thread.
#pragma once

#include "common/rpc/acceptor.h"
#include "common/rpc/connection.h"

namespace mendcast {

class Server {
 public:
  /// Serves one connection until it ends. A stop request breaks the connection. If the handler
  /// throws, the server logs the exception and closes the connection.
  using Handler = std::function<void(Connection&, std::stop_token)>;

  /// Starts serving. The destructor stops every handler and waits for it.
  Server(Fd listener, ClusterKey key, Handler handler);

 private:
  void serve(Fd socket, std::atomic<bool>& authenticated, std::stop_token stop);

  const ClusterKey key_;
  const Handler handler_;
  Acceptor acceptor_;
};

}  // namespace mendcast
