// Renews read leases, which tell the controller which writes this client is still reading, so that
// their shards are not deleted.
#pragma once

#include <condition_variable>
#include <functional>
#include <set>
#include <thread>

#include "common/base/bytes.h"
#include "proto/controller.pb.h"

namespace mendcast::client {

/// Thread-safe. Taking or releasing a lease never waits for the controller: requests are sent by a
/// background thread, which starts with the first lease.
class ReadLeases {
 public:
  using Send = std::function<void(const pb::ControllerRequest&, std::stop_token)>;
  /// A lease is renewed until its last copy is destroyed. It must not outlive the ReadLeases.
  using Lease = std::shared_ptr<void>;

  explicit ReadLeases(Send send) : send_(std::move(send)) {}
  /// Waits briefly until released leases have been reported to the controller.
  ~ReadLeases();

  /// Starts renewing the lease that `reader` has on `write`.
  Lease keep(const Id& write, const Id& reader);

 private:
  using Key = std::pair<Id, Id>;  // The write id and the reader id.

  void end(const Key& key);
  void report(std::stop_token stop);

  const Send send_;
  std::mutex mutex_;
  std::condition_variable_any changed_;
  std::set<Key> held_;
  std::vector<Key> ended_;
  bool is_sending_ = false;
  std::jthread reporter_;
};

}  // namespace mendcast::client
