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
    size_t workers;
  };

  /// Serves until it is destroyed, which closes every connection and waits for its handler.
  Server(Fd listener, Limits limits, Handler handler, Certificate certificate = {});
  ~Server();

 private:
  class Parts;

  const std::unique_ptr<Parts> parts_;
};

}  // namespace mendcast::http
