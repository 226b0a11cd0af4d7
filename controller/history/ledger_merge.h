// The first step of a recovery: merges the nodes' ledger replicas into the catalog, key by key.
//
// After a forced start, the replicas may belong to two histories. The nodes of each history have
// deleted only the shards that their own tombstones name. So a write that is live in the newest
// history is kept even if an older one deleted it, and name resolution decides whether it is
// current.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/history/recovery_plan.h"

namespace mendcast::controller {

/// Reads one page of a node's ledger replica.
using LedgerSource = std::function<Result<pb::LedgerPage>(const Id& node, const pb::ReadLedger&)>;

/// Merges every replica in `plan`, and creates the groups' records.
Result<> merge_ledgers(Catalog& catalog, const RecoveryPlan& plan, const LedgerSource& read);

}  // namespace mendcast::controller
