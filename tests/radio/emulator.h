// Puts the hosts of a bridged test cluster on an emulated radio medium. A thread takes every frame
// off the bridge's ports, and passes it on as a Medium dictates.
#pragma once

#include <mutex>
#include <thread>

#include "common/base/file.h"
#include "tests/radio/medium.h"
#include "tests/support/cluster.h"

namespace mendcast::radio {

class Emulator {
 public:
  /// Moves all of the cluster's running daemons onto the medium. From then on, its commands run on
  /// the controller's host, where they use no airtime. Hosts have the numbers of their nodes, and
  /// the controller has 0.
  Emulator(Cluster& cluster, const Conditions& conditions, uint64_t seed);
  /// Moves the hosts back to the bridge.
  ~Emulator();

  /// Calls `use` with the medium, which it may change.
  template <typename Use>
  auto with_medium(Use use) {
    const std::lock_guard lock(mutex_);
    return use(medium_);
  }

 private:
  void carry(std::stop_token stop);
  void take_frame(int from, Bytes frame);

  std::mutex mutex_;
  Medium medium_;
  std::map<int, Fd> ports_;
  std::map<Bytes, int> hosts_by_address_;
  std::multimap<Time, std::pair<int, Bytes>> in_flight_;
  std::jthread thread_;
};

}  // namespace mendcast::radio
