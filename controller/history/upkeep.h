// The changes that the protocol itself makes to the catalog.
#pragma once

#include "controller/catalog/transaction.h"

namespace mendcast::controller {

/// Records that acknowledged changes of earlier epochs may be on nodes that were not heard.
void note_force(Transaction& change);

/// What a controller has shown of its catalog.
enum class Proof {
  continuity,  ///< No other has been established since this one last was.
  complete,    ///< It has every acknowledged change, and no other can make one.
  forced,      ///< Neither, and the operator wants to go ahead.
};

/// Lets the ledgers be changed in the current epoch, which each of them then records.
Result<> establish(Transaction& change, Proof proof);

/// Ends a change of holders, unless they have changed again since `seen`.
Result<> settle_holders(Transaction& change, uint32_t group, const pb::Layout& seen);

/// Adds a group that is forming. `rows` has those of every slot.
Result<> found_group(Transaction& change, uint32_t group, const pb::Layout& layout,
                     const std::map<int, Matrix>& rows);
/// Has every ledger list a group that is forming.
void list_group(Transaction& change, uint32_t group);
/// Lets it take writes, once they do.
void open_group(Transaction& change, uint32_t group);

/// A node that was forgotten and has come back may still hold shards, and needs their tombstones.
Result<> add_follower(Transaction& change, uint32_t group, const Id& node);

}  // namespace mendcast::controller
