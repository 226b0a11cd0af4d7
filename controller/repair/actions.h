// What the repair scheduler asks its executor to do. The Scheduler method that takes the outcome is
// named with each action.
#pragma once

#include <variant>

#include "controller/catalog/transaction.h"
#include "proto/node.pb.h"

namespace mendcast::controller::action {

/// Updates the catalog before the scheduler is called again. A failure goes to `on_failure`. There
/// is at most one commit among the actions of a step.
struct Commit {
  std::function<Result<>(Transaction&)> change;
  std::function<void()> on_success = [] {};
  bool takes_spares = false;  ///< Needs SlotAssigner::lock_spares.
};

/// Sends a message on the node's job connection, which is opened if necessary. What the node sends
/// goes to `on_prepared` and `on_progress`, and any error to `on_broken`.
struct Send {
  Id node;
  std::variant<pb::NodeRequest, pb::JobControl> message;
};

/// Closes the node's job connection. No further event comes from it.
struct Disconnect {
  Id node;
};

/// Runs `audit` in the background, for `on_audit`.
struct Audit {
  Id node;
  /// The ledger entry that the node must have first, so that it does not list shards that it is
  /// about to delete. 0 means none.
  uint64_t sequence = 0;
  std::vector<ShardLocation> counted;
};

/// Has a node verify shards in the background, for `on_verify`.
struct Verify {
  ShardLocation shard;
  std::vector<Id> writes;
};

/// Runs `free_retired_shards` in the background, for `on_free`.
struct Free {
  Id placement;
  ShardLocation shard;
};

using Any = std::variant<Commit, Send, Disconnect, Audit, Verify, Free>;

}  // namespace mendcast::controller::action
