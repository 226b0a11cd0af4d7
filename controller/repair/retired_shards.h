// Retired shards may be the last copies, so they stay until their objects have all n again.
#pragma once

#include "controller/members/node_client.h"
#include "controller/repair/activity.h"

namespace mendcast::controller {

/// Has the nodes delete those that are no longer needed.
Result<> free_retired_shards(Catalog& catalog, const Membership& membership, NodeClient& nodes,
                             uint32_t group_id, const Activity& activity, std::stop_token stop);

}  // namespace mendcast::controller
