// What the catalog sends to a node's copy of a ledger.
#pragma once

#include "controller/catalog/catalog.h"
#include "proto/node.pb.h"

namespace mendcast::controller {

/// Up to `limit` entries that follow `after`, with the cursor that they lead to. Fails unless
/// `epoch` is still the catalog's, and is established.
Result<pb::LedgerUpdate> ledger_page(const Catalog& catalog, uint32_t epoch, uint32_t group,
                                     uint64_t after, size_t limit);

/// What a node keeps in place of a retired group's ledger.
Result<pb::Cursor> retirement_of(const Catalog& catalog, uint32_t group);

}  // namespace mendcast::controller
