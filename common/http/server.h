// An HTTP/1.1 server that streams bodies both ways. Boost.Beast stays behind this header.
#pragma once

#include "common/base/file.h"
#include "common/http/certificate.h"
#include "common/http/exchange.h"

namespace mendcast::http {

/// One thread serves all connections, so a slow or idle client holds none.
class Server {
 public:
  struct Limits {
    size_t connections;  ///< Half of them may be idle, or not vouched for.
    /// Each kind of request has workers of its own, so that one which is stuck holds up no other.
    size_t readers;        ///< GET and HEAD.
    size_t writers = 1;    ///< Other methods, with a short body or none.
    size_t uploaders = 1;  ///< The rest.
  };

  /// Serves until it is destroyed, which closes every connection and waits for its handler.
  Server(Fd listener, Limits limits, Handler handler, Certificate certificate = {});
  ~Server();

 private:
  class Parts;

  const std::unique_ptr<Parts> parts_;
};

}  // namespace mendcast::http
