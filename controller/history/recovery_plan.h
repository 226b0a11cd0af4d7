// Chooses the ledger replicas from which a lost catalog is rebuilt. This corresponds to the end of
// Paxos phase 1, where a new leader adopts the latest values that a quorum reports.
#pragma once

#include "controller/history/left_out.h"
#include "controller/history/quorum.h"

namespace mendcast::controller {

/// Orders replicas by epoch and then by sequence number, like Raft's "more up-to-date" comparison.
inline auto recency(const pb::Cursor& cursor) {
  return std::pair(cursor.epoch(), cursor.sequence());
}

struct RecoveryPlan {
  /// One node's replica of a ledger.
  struct Source {
    Id node;
    pb::Cursor cursor;
  };
  struct Ledger {
    uint32_t founding_epoch = 0;
    /// The replicas to merge, newest first. Any after the first may have acknowledged changes that
    /// the first lacks.
    std::vector<Source> sources;
    /// The highest sequence number of each term among all the replicas, including those that need
    /// no merging.
    std::map<uint64_t, uint64_t> terms;
  };

  Id cluster;
  /// The newest cursor of any group, with the retirements that other cursors record added to it.
  pb::Cursor newest;
  std::map<uint32_t, Ledger> ledgers;  ///< By group.
  LeftOut left_out;  ///< The missing nodes and groups that some history depends on.
  /// One message for each group that lacks a read quorum. Only a forced plan has any.
  std::vector<std::string> shortfalls;
  /// True if every holder of every group in `ledgers` has promised.
  bool all_holders_promised = true;
};

/// Returns the id of the cluster to recover, preferring that of a node with data. A node that never
/// stored an object may have been adopted into a new cluster by a controller with an empty catalog.
Id choose_cluster(const NodeReplicas& replicas);

/// Returns a plan once every group has a read quorum, and otherwise an error that says which nodes
/// are still needed. With `force`, k holders are enough for a group, and a group with fewer is left
/// out.
Result<RecoveryPlan> plan_recovery(const pb::ClusterRecord& cluster, NodeReplicas replicas,
                                   bool force);

}  // namespace mendcast::controller
