// Moves delete markers and bucket settings between groups. They have no shards, so only the ledgers
// change.
#pragma once

#include "controller/catalog/catalog.h"

namespace mendcast::controller {

/// Moves the shardless writes of group `source` to `target`. The originals are superseded, and so
/// stay until the copies are durable.
Result<> move_shardless_writes(Catalog& catalog, uint32_t source, uint32_t target);

}  // namespace mendcast::controller
