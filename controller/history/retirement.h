// Removes a drained group from the cluster (rule 9 in docs/history.md). The group is first closed,
// permanently, so that no controller can put a write into a group that another controller may
// already ignore. Only then is it retired.
#pragma once

#include "controller/catalog/catalog.h"

namespace mendcast::controller {

/// Closes a draining group. Does nothing if the group still has a write, or if a put to it is in
/// progress.
Result<> close_group(Transaction& change, uint32_t group);

/// Copies the closed group's tombstones that delete objects into a group that stays. Without them,
/// a recovery that finds an older version elsewhere would bring the object back. It is safe to
/// repeat this.
Result<> carry_tombstones(Catalog& catalog, uint32_t group);

/// Removes the group from the catalog, and has the other ledgers list it as retired. The caller
/// must first call `carry_tombstones`, and then wait until every other ledger is durable to its
/// end.
Result<> retire_group(Transaction& change, uint32_t group);

/// Has every ledger list a group that is not in the catalog as retired.
void record_retirement(Transaction& change, uint32_t group);

}  // namespace mendcast::controller
