// Decides whether the gateway can serve requests, for a load balancer's health check.
#pragma once

#include "client/cluster/link.h"

namespace mendcast::s3 {

/// The gateway is ready if the leading controller answers a query of its catalog. The state of the
/// nodes is ignored on purpose: one unavailable group must not take every gateway out of service.
///
/// Health checks need no key, so their cost is bounded. At most one query is in flight, and its
/// result is cached. A query is sent only in response to a health check.
class Readiness {
 public:
  /// `link` must outlive this object.
  explicit Readiness(client::Link& link) : link_(link) {}

  /// Thread-safe. Waits for at most a few seconds.
  bool is_ready();
  /// Makes all later checks fail. Thread-safe.
  void shut_down() { stop_.request_stop(); }

 private:
  mendcast::Result<> probe();

  client::Link& link_;
  std::stop_source stop_;
  io::Semaphore turn_{1};  // Guards the members below.
  Time next_probe_;
  std::optional<bool> was_ready_;
};

}  // namespace mendcast::s3
