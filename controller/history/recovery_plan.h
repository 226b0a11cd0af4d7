// Chooses the copies that a lost catalog is rebuilt from.
#pragma once

#include "controller/history/quorum.h"

namespace mendcast::controller {

struct RecoveryPlan {
  struct Source {
    Id node;
    pb::Cursor cursor;
  };
  struct Ledger {
    uint32_t founding_epoch = 0;
    /// The newest copy comes first. Any others may have acknowledged changes that it lacks.
    std::vector<Source> sources;
  };

  Id cluster;
  pb::Cursor newest;                   ///< Of all groups.
  std::map<uint32_t, Ledger> ledgers;  ///< By group.
  /// For each group that has been heard too little, how much. Only a forced plan has any.
  std::vector<std::string> shortfalls;
  bool heard_everyone = true;
};

/// The error says what is still to be waited for. With `force`, k holders do for a group, and one
/// with fewer is left out.
Result<RecoveryPlan> plan_recovery(const pb::ClusterRecord& cluster, NodeReplicas replicas,
                                   bool force);

}  // namespace mendcast::controller
