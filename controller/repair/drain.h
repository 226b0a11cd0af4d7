// Completes the drain of a node. Until then, the successor's shards simply count as missing, and
// are backfilled like any others.
#pragma once

#include "controller/catalog/transaction.h"
#include "controller/repair/activity.h"

namespace mendcast::controller {

/// Returns the successor of a drain that can end, if there is one. Either the successor has every
/// shard that the holder has, or it has failed.
std::optional<ShardLocation> drain_to_end(const Group& group, const MembershipView& members,
                                          const Activity& activity);

/// Hands the slot over to the successor that `drain_to_end` returns, or cancels its drain.
Result<> end_drain(Transaction& change, const Membership& membership, uint32_t group_id,
                   const Activity& activity);

}  // namespace mendcast::controller
