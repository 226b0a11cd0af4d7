// Finds orphans, which are shards that nothing in the catalog refers to. They are left by puts that
// were in progress when the catalog was lost, and on nodes that were forgotten before they learnt
// of a deletion.
#pragma once

#include "controller/members/node_client.h"

namespace mendcast::controller {

enum class OrphanAction { count, remove };

/// Returns the number of orphans that `node` has of `group`. With OrphanAction::remove, also
/// deletes them.
Result<uint64_t> find_orphans(const Catalog& catalog, NodeClient& nodes, uint32_t group,
                              const Id& node, OrphanAction action, std::stop_token stop);

}  // namespace mendcast::controller
