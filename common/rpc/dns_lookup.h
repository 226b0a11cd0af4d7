// Finds a host's addresses, with a deadline.
#pragma once

#include <future>

#include "common/rpc/socket.h"

namespace mendcast {

/// The C library's look-up cannot be cut short, so one for a name gets a thread that nobody waits
/// for. An address in digits needs none.
class DnsLookup {
 public:
  explicit DnsLookup(const std::string& host_port);

  /// At least one address. Nothing if `timeout` has passed and the deadline has not.
  std::optional<Result<std::vector<Address>>> outcome(Duration timeout);

 private:
  const std::string host_port_;
  const Time deadline_ = Clock::now() + limits::dns_timeout;
  std::shared_future<Result<std::vector<Address>>> found_;
};

}  // namespace mendcast
