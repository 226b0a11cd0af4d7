// Whenever a node joins, what the catalog says it holds is compared with its disk.
#pragma once

#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

/// Drops the holdings that `node` lacks, and adopts its shards of writes that stand. A shard
/// that the catalog does not know is left alone. If nothing differs, this takes one request.
Result<> audit(Catalog& catalog, NodeClient& nodes, ShardChecker& checker, uint32_t group,
               const Id& node, std::stop_token stop);

}  // namespace mendcast::controller
