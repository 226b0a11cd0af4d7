// The catalog updates that the history protocol itself makes: establishing an epoch, and changing
// the set of groups, holders and followers. The rules are in docs/history.md.
#pragma once

#include "controller/history/left_out.h"

namespace mendcast::controller {

/// Records that the controller went ahead without a quorum, so that nodes which did not answer may
/// have acknowledged changes of earlier epochs that the catalog lacks.
void record_forced_start(Transaction& change);

/// The grounds on which a controller establishes its epoch.
enum class Proof {
  /// No other owner has established an epoch since this catalog last did.
  continuity,
  /// The catalog has every acknowledged change, and all other controllers are fenced.
  complete,
  /// Neither could be shown, but the operator has given --force.
  forced,
};

/// Marks the current epoch as established, which allows the ledgers to be changed. Every ledger is
/// advanced so that its replicas record the epoch, much as a new Raft leader appends a no-op.
Result<> establish(Transaction& change, Proof proof);

/// Ends a change of holders by leaving the joint configuration (rule 4). Does nothing if the layout
/// is no longer `seen`.
Result<> finish_holder_change(Transaction& change, uint32_t group, const pb::Layout& seen);

/// Adds a new group in the forming state, in which it takes no writes. `rows` has the generator
/// rows of every slot.
Result<> create_group(Transaction& change, uint32_t group, const pb::Layout& layout,
                      const std::map<int, Matrix>& rows);
/// Adds a forming group to the list of groups in every ledger (rule 2).
void publish_group(Transaction& change, uint32_t group);
/// Lets a forming group take writes. Call it once the listing of the group is durable in every
/// ledger.
void open_group(Transaction& change, uint32_t group);

/// Makes `node` a follower of the group's ledger. A node that was forgotten and has come back may
/// still have shards, and needs the tombstones that delete them.
Result<> add_follower(Transaction& change, uint32_t group, const Id& node);

}  // namespace mendcast::controller
