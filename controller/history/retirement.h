// Removes a drained group from the cluster (rule 9 in docs/history.md). The group is first closed,
// permanently, so that no controller can put a write into a group that another controller may
// already ignore. Only then is it retired.
#pragma once

#include "controller/catalog/transaction.h"

namespace mendcast::controller {

/// Closes a draining group. Does nothing if the group still has a write, or if a put to it is in
/// progress.
Result<> close_group(Transaction& change, uint32_t group);

/// Returns true if a closed group cannot be retired yet, because one of its tombstones may be the
/// only record that overrides a superseded write in another group. Without that tombstone, a
/// recovery would bring the deleted object back.
Result<bool> has_needed_tombstones(kv::Reader& store, const Group& group);

/// Removes the group from the catalog, and has the other ledgers list it as retired. The caller
/// must first see `has_needed_tombstones` return false, and then wait until every other ledger is
/// durable to its end.
Result<> retire_group(Transaction& change, uint32_t group);

}  // namespace mendcast::controller
