// A node's long-lived connection to the controller, over which it joins the cluster and sends
// heartbeats.
#pragma once

#include "common/io/disk_probe.h"
#include "common/io/wait.h"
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
  /// Asks for a heartbeat at once, during the long pauses of an idle cluster.
  io::Event& trigger;
};

/// Returns the disk space that the node reports to the controller.
pb::DiskSpace free_space_of(const DiskProbe& disk, const Storage& storage);

/// Joins the cluster and sends heartbeats until `stop` is requested, rejoining whenever the
/// connection is lost. Fails only if retrying cannot help: the controller refuses the first join,
/// the data directory is no longer this node's, or the ledger replica is corrupt.
Result<> run_heartbeats(const HeartbeatOptions& options, const Storage& storage,
                        const DiskProbe& disk, const multicast::Drops& drops, std::stop_token stop);

}  // namespace mendcast::node
