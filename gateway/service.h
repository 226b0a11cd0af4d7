// Takes each request through the checks that all operations share, and hands it to its own.
#pragma once

#include "client/cluster/link.h"
#include "gateway/auth/credentials.h"
#include "gateway/protocol/responder.h"

namespace mendcast::s3 {

/// The credentials that are in force. A request keeps those that it began with.
using KeyRing = Guarded<std::shared_ptr<const Credentials>>;

class Service {
 public:
  /// `link` and `keys` outlive it. `domain` may be empty.
  Service(client::Link& link, const KeyRing& keys, std::string domain)
      : link_(link), keys_(keys), domain_(std::move(domain)) {}

  /// Answers one request. Any thread may call.
  void serve(http::Exchange& exchange);

 private:
  Result<> carry_out(const std::shared_ptr<Responder>& responder);

  client::Link& link_;
  const KeyRing& keys_;
  const std::string domain_;
  Metrics metrics_;
};

}  // namespace mendcast::s3
