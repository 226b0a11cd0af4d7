// An HTTP/1.1 server that streams request and response bodies. This header hides Boost.Beast.
#pragma once

#include <set>

#include "common/base/file.h"
#include "common/http/certificate.h"
#include "common/http/exchange.h"

namespace mendcast::http {

/// One event loop serves all connections, so a slow or idle client does not occupy a thread.
/// Handlers run on pools of worker threads.
class Server {
 public:
  struct Limits {
    /// The maximum number of connections. At most half may be idle or unauthenticated.
    size_t connections;
    /// The number of worker threads for each kind of request. The pools are separate, so that
    /// requests of one kind cannot block the others.
    size_t readers;        ///< GET and HEAD.
    size_t writers = 1;    ///< Other methods, with a short body or none.
    size_t uploaders = 1;  ///< Other methods, with a long body or one of unknown length.
    /// How long the destructor lets requests in progress continue.
    Duration drain_timeout{};
    /// Reads of these paths have their own workers, so that other reads cannot delay them.
    std::set<std::string> monitoring_paths;
    /// A response counts as stalled once its client has read nothing for this long. Only one in 32
    /// of the connections may be stalled, and the server closes any more.
    Duration stall_time = limits::http_stall_timeout;
  };

  /// Starts serving. For HTTPS, `certificate` supplies the certificate for each new connection.
  Server(Fd listener, const Limits& limits, Handler handler,
         std::function<Certificate()> certificate = {});
  /// Refuses new connections, and lets requests finish until `drain_timeout` has passed. Then
  /// closes every connection, and waits for running handlers.
  ~Server();

 private:
  class Impl;

  const std::unique_ptr<Impl> impl_;
};

}  // namespace mendcast::http
