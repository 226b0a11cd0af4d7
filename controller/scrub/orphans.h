// Shards that nothing refers to: those of puts that were under way when the catalog was lost, or on
// a node that was forgotten before it heard of their deletion.
#pragma once

#include "controller/members/node_client.h"

namespace mendcast::controller {

enum class OrphanAction { count, remove };

/// Gives how many a node has of one group.
Result<uint64_t> find_orphans(const Catalog& catalog, NodeClient& nodes, uint32_t group,
                              const Id& node, OrphanAction action, std::stop_token stop);

}  // namespace mendcast::controller
