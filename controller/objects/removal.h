// Removing objects.
#pragma once

#include "controller/members/ledger_replicator.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Succeeds once the tombstones are synced on W nodes. Not found only if none of them is there.
Result<> remove_objects(Catalog& catalog, const Membership& membership,
                        const LedgerReplicator& replicator, const std::vector<std::string>& names,
                        const Id& request = "");

}  // namespace mendcast::controller
