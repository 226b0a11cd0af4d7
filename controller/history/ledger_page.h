// Builds the ledger updates that the controller sends to the nodes' ledger replicas.
#pragma once

#include "controller/catalog/catalog.h"
#include "proto/node.pb.h"

namespace mendcast::controller {

/// Returns an update with the entries after sequence number `after`, and the cursor that a replica
/// has once it has applied them. The update holds at most `limit` entries, and ends early at
/// limits::ledger_page_bytes. It is the counterpart of Raft's AppendEntries. Fails unless `epoch`
/// is still the catalog's epoch and is established.
Result<pb::LedgerUpdate> ledger_page(const Catalog& catalog, uint32_t epoch, uint32_t group,
                                     uint64_t after, size_t limit);

/// Returns the record that a node keeps after it erases a retired group's ledger (rule 9 in
/// docs/history.md).
Result<pb::Cursor> retirement_record(const Catalog& catalog, uint32_t group);

}  // namespace mendcast::controller
