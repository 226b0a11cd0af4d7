// Scrubs the shards of one node, a page at a time. Each node is scrubbed independently, so a slow
// or absent node does not hold the others up.
#pragma once

#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

/// Checks the node's shards of one page of writes, and adds the results to `totals`. The cursor
/// `after` is a group number followed by a write id, and is empty at the start. Returns the cursor
/// for the next page, or an empty string at the end.
Result<std::string> scrub_page(const Catalog& catalog, ShardChecker& checker, const Id& node,
                               const std::string& after, uint64_t bytes_per_second,
                               CheckResult& totals, std::stop_token stop);

/// Returns the groups of which the node may have orphan shards.
std::vector<uint32_t> groups_to_search(const State& state, const Id& node);

/// Returns the number of the node's orphan shards, leaving out the groups that cannot be searched.
uint64_t count_orphans(const State& state, ShardChecker& checker, const Id& node,
                       std::stop_token stop);

}  // namespace mendcast::controller
