// How a group that has been drained leaves the cluster. It is closed first, and for good, so that
// no controller puts a write where another may have stopped looking.
#pragma once

#include "controller/catalog/transaction.h"

namespace mendcast::controller {

/// Closes a draining group, unless it has a write or a put is on its way there.
Result<> close_group(Transaction& change, uint32_t group);

/// Whether one of a closed group's tombstones may be all that outranks a write in another group.
Result<bool> is_still_needed(kv::Reader& store, const Group& group);

/// Takes it out of the catalog and of the other ledgers. Since it was last needed, every other
/// ledger must have become durable to its end.
Result<> retire_group(Transaction& change, uint32_t group);

}  // namespace mendcast::controller
