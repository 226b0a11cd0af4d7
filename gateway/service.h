// The gateway's HTTP handler. It parses, authenticates and authorises each request, and then calls
// the request's S3 operation.
#pragma once

#include "client/cluster/link.h"
#include "gateway/auth/credentials.h"
#include "gateway/protocol/responder.h"
#include "gateway/readiness.h"

namespace mendcast::s3 {

/// The current credentials. A reload does not affect requests that have already started.
using KeyRing = Guarded<std::shared_ptr<const Credentials>>;

class Service {
 public:
  /// `link` and `keys` must outlive the Service. `domain` is the value of --domain, and may be
  /// empty.
  Service(client::Link& link, const KeyRing& keys, std::string domain)
      : link_(link), keys_(keys), domain_(std::move(domain)) {}

  /// Handles one request. Thread-safe.
  void serve(http::Exchange& exchange);
  /// Makes health checks fail from now on, while other requests are still served.
  void report_not_ready() { readiness_.shut_down(); }

 private:
  Result<> dispatch(Responder& responder);

  client::Link& link_;
  const KeyRing& keys_;
  const std::string domain_;
  Metrics metrics_;
  Readiness readiness_{link_};
};

}  // namespace mendcast::s3
