// A retired shard belongs to an earlier generation of its slot. It may still be needed to read its
// object, so it is kept until the object has all n current shards again. A node that is free to
// join the group keeps it beyond that, so that it can be reinstated, unless the space is needed.
#pragma once

#include "controller/members/node_client.h"
#include "controller/repair/actions.h"
#include "controller/repair/activity.h"

namespace mendcast::controller {

/// Returns some retired shards that are no longer needed, if there are any.
std::optional<action::Free> shards_to_free(const State& state, const Group& group,
                                           const MembershipView& members, const Activity& activity);

/// Tells a node to delete retired shards, and removes them from the catalog.
Result<> free_retired_shards(Catalog& catalog, NodeClient& nodes, uint32_t group_id,
                             const action::Free& shards, std::stop_token stop);

}  // namespace mendcast::controller
