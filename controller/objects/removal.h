// Removing objects.
#pragma once

#include "controller/members/ledger_replicator.h"
#include "controller/members/membership.h"
#include "controller/objects/read_leases.h"

namespace mendcast::controller {

/// Succeeds once the tombstones are synced on W nodes. Not found only if none of them is there.
Result<> remove_objects(Catalog& catalog, const Membership& membership,
                        const LedgerReplicator& replicator, ReadLeases& readers,
                        const pb::Remove& request, const pb::Version* expected = nullptr);

}  // namespace mendcast::controller
