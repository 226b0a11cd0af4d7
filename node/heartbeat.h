// A node's standing connection to the controller.
#pragma once

#include "common/base/disk_probe.h"
#include "common/multicast/driver.h"
#include "common/rpc/connection.h"
#include "node/identity.h"
#include "node/store/storage.h"

namespace mendcast::node {

struct HeartbeatOptions {
  std::string controller;
  ClusterKey key;
  Identity identity;
  std::string host;
  Address listening;
  bool answers_pings;
};

pb::DiskSpace free_space_of(const DiskProbe& disk, const Storage& storage);

/// Joins, beats and rejoins until `stop`. Fails only for what waiting cannot mend.
Result<> run_heartbeats(const HeartbeatOptions& options, const Storage& storage,
                        const DiskProbe& disk, const multicast::Drops& drops, std::stop_token stop);

}  // namespace mendcast::node
