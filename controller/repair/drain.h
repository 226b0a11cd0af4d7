// The end of a drain. Until then the successor's shards are simply missing, and are filled in.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/repair/activity.h"

namespace mendcast::controller {

/// Hands a slot to its successor, but only when that has all that the holder has. Or else calls
/// off a drain whose successor has failed.
Result<> finish_drain(Catalog& catalog, Membership& membership, uint32_t group_id,
                      const Activity& activity);

}  // namespace mendcast::controller
