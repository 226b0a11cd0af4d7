// Rebuilds the catalog from the nodes' ledger replicas. Ledgers do not record shard locations, so
// audits find those afterwards.
#pragma once

#include "controller/history/ledger_merge.h"

namespace mendcast::controller {

/// Fills an empty, recovering catalog from the replicas in `plan`, and ends the recovery. Returns
/// the names of the multipart objects that were dropped because their parts are gone. After a
/// failure the catalog is partly filled, and must be opened again.
Result<std::vector<std::string>> rebuild(Catalog& catalog, const RecoveryPlan& plan,
                                         const LedgerSource& read);

}  // namespace mendcast::controller
