// A recovered catalog knows its writes, but not where their shards are. If each node's audit added
// its own shards, every write would be rewritten n times. The first audit adds them all at once.
#pragma once

#include "controller/members/node_client.h"

namespace mendcast::controller {

/// Returns true if some of the group's writes have no shard locations at all.
bool has_unlocated_writes(const Group& group);

/// Records the shards that `holders` have of the group's writes that have no shard locations. A
/// node that does not answer is left to its own audit.
Result<> locate_shards(Catalog& catalog, NodeClient& nodes, uint32_t group,
                       const std::vector<Id>& holders, std::stop_token stop);

}  // namespace mendcast::controller
