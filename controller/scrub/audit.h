// An audit compares the shards that the catalog expects on a node with those on its disk, without
// reading their contents. A node is audited whenever it joins.
#pragma once

#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

/// Brings the catalog into line with the shards that `node` has of `group`. Removes the locations
/// of shards that the node lacks, and adds those of unrecorded shards whose writes still exist.
/// Shards of unknown writes are left alone. If nothing differs, the audit takes a single request.
Result<> audit(Catalog& catalog, NodeClient& nodes, ShardChecker& checker, uint32_t group,
               const Id& node, std::stop_token stop);

}  // namespace mendcast::controller
