// Rebuilds the catalog from the nodes' ledgers. Where the shards lie is then found by audits.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/history/recovery_plan.h"

namespace mendcast::controller {

using LedgerSource = std::function<Result<pb::LedgerPage>(const Id& node, const pb::ReadLedger&)>;

/// Ends the recovery of an empty catalog. After a failure the catalog must be opened again.
Result<> rebuild(Catalog& catalog, const RecoveryPlan& plan, const LedgerSource& read);

}  // namespace mendcast::controller
