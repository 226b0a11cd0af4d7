// Resolves a host name to its addresses, with a deadline.
#pragma once

#include <future>

#include "common/rpc/socket.h"

namespace mendcast {

/// One lookup, which the constructor starts. getaddrinfo(3) cannot be interrupted, so a name is
/// resolved on a detached thread. A numeric address needs no thread.
class DnsLookup {
 public:
  explicit DnsLookup(const std::string& host_port);

  /// Waits up to `timeout` for the result, which has at least one address on success. Returns
  /// std::nullopt if the lookup is still running, or an error once it has taken longer than
  /// limits::dns_timeout.
  std::optional<Result<std::vector<Address>>> outcome(Duration timeout);

 private:
  const std::string host_port_;
  const Time deadline_ = Clock::now() + limits::dns_timeout;
  std::shared_future<Result<std::vector<Address>>> found_;
};

}  // namespace mendcast
