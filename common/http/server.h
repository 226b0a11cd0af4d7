// An HTTP/1.1 server that streams request and response bodies. This header hides Boost.Beast.
#pragma once

#include "common/base/file.h"
#include "common/http/certificate.h"
#include "common/http/exchange.h"

namespace mendcast::http {

/// Each connection is a coroutine, so a slow or idle client does not occupy a thread.
class Server {
 public:
  struct Limits {
    /// The maximum number of connections. At most half may be idle or unauthenticated.
    size_t connections;
    /// The most threads that run handlers. There are no more than processor cores.
    size_t threads;
    /// How long the destructor lets requests in progress continue.
    Duration drain_timeout{};
    /// A response counts as stalled once its client has read nothing for this long. Only one in 32
    /// of the connections may be stalled, and the server closes any more.
    Duration stall_time = limits::http_stall_timeout;
  };

  /// Starts serving. For HTTPS, `certificate` supplies the certificate for each new connection.
  Server(Fd listener, const Limits& limits, Handler handler,
         std::function<Certificate()> certificate = {});
  /// Refuses new connections, and lets requests finish until `drain_timeout` has passed. Then
  /// closes every connection, cancels the running handlers, and waits for them.
  ~Server();

 private:
  class Impl;

  const std::unique_ptr<Impl> impl_;
};

}  // namespace mendcast::http
