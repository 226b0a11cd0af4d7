// Chooses the ledger replicas from which a lost catalog is rebuilt. This corresponds to the end of
// Paxos phase 1, where a new leader adopts the latest values that a quorum reports.
#pragma once

#include "controller/history/quorum.h"

namespace mendcast::controller {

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
  };

  Id cluster;
  pb::Cursor newest;                   ///< The newest cursor of any group.
  std::map<uint32_t, Ledger> ledgers;  ///< By group.
  /// One message for each group that lacks a read quorum. Only a forced plan has any.
  std::vector<std::string> shortfalls;
  /// True if every holder of every group in `ledgers` has promised.
  bool all_holders_promised = true;
};

/// Returns a plan once every group has a read quorum, and otherwise an error that says which nodes
/// are still needed. With `force`, k holders are enough for a group, and a group with fewer is left
/// out.
Result<RecoveryPlan> plan_recovery(const pb::ClusterRecord& cluster, NodeReplicas replicas,
                                   bool force);

}  // namespace mendcast::controller
