// A retired shard belongs to an earlier generation of its slot. It may still be needed to read its
// object, so it is kept until the object has all n current shards again.
#pragma once

#include "controller/members/node_client.h"
#include "controller/repair/activity.h"

namespace mendcast::controller {

/// Tells the nodes to delete the retired shards that are no longer needed.
Result<> free_retired_shards(Catalog& catalog, const Membership& membership, NodeClient& nodes,
                             uint32_t group_id, const Activity& activity, std::stop_token stop);

}  // namespace mendcast::controller
