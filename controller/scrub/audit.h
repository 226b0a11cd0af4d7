// An audit compares the shards that the catalog expects on a node with those on its disk, without
// reading their contents. A node is audited whenever it joins.
#pragma once

#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

/// Totals of the writes that an audit has found a shard of.
struct FoundWrites {
  uint64_t objects = 0;
  uint64_t bytes = 0;
};

/// Brings the catalog into line with the shards that `node` has of `group`. Removes the locations
/// of shards that the node lacks, and adds those of unrecorded shards whose writes still exist.
/// Shards of unknown writes are left alone. If nothing differs, the audit takes a single request.
///
/// Returns the writes for which the audit has added the first of the locations in `counted`.
Result<FoundWrites> audit(Catalog& catalog, NodeClient& nodes, ShardChecker& checker,
                          uint32_t group, const Id& node, const std::vector<ShardLocation>& counted,
                          std::stop_token stop);

/// Adds `shard` to the locations of `write`, if that still exists. Also adds the write to `found`,
/// if `shard` is the first of the locations in `counted` that it gets.
Result<> add_found_shard(Transaction& change, uint32_t group, const Id& write,
                         const ShardLocation& shard, const std::vector<ShardLocation>& counted,
                         FoundWrites& found);

}  // namespace mendcast::controller
