// Rebuilds the catalog from the nodes' ledger replicas. Ledgers do not record shard locations, so
// audits find those afterwards.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/history/recovery_plan.h"

namespace mendcast::controller {

/// Reads one page of a node's ledger replica.
using LedgerSource = std::function<Result<pb::LedgerPage>(const Id& node, const pb::ReadLedger&)>;

/// Fills an empty, recovering catalog from the replicas in `plan`, and ends the recovery. After a
/// failure the catalog is partly filled, and must be opened again.
Result<> rebuild(Catalog& catalog, const RecoveryPlan& plan, const LedgerSource& read);

}  // namespace mendcast::controller
