// Completes the drain of a node. Until then, the successor's shards simply count as missing, and
// are backfilled like any others.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/repair/activity.h"

namespace mendcast::controller {

/// Hands a slot over to its successor once the successor has every shard that the holder has.
/// Cancels the drain if the successor has failed.
Result<> finish_drain(Catalog& catalog, Membership& membership, uint32_t group_id,
                      const Activity& activity);

}  // namespace mendcast::controller
