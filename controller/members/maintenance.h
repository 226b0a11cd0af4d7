// Planned maintenance: the operator's word that some nodes will be back, so that their absence
// starts no repair. Its end is stored in each node's record, and Membership counts down to it.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Starts, extends or cancels the maintenance of the nodes in `request`.
Result<pb::Notes> order_maintenance(Catalog& catalog, Membership& membership,
                                    const pb::Maintenance& request);

/// Tells `membership` of the maintenance that was ordered before the controller started.
void restore_maintenance(const State& state, Membership& membership);

}  // namespace mendcast::controller
