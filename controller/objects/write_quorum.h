// A change is acknowledged when W of its group's holders have synced its record.
#pragma once

#include "controller/members/ledger_replicator.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Fails, saying how many are up and how many are needed, unless the group can take a change.
Result<> check_writable(const LedgerReplicator& replicator, const Group& group,
                        const MembershipView& members);

/// Waits until W holders have synced the ledger of `group` as far as it goes there.
Result<> await_ledger(const LedgerReplicator& replicator, const Membership& membership,
                      const Group& group);

/// Waits until the commit of a write is durable. Fails with a conflict if the write is deleted.
Result<> await_write(Catalog& catalog, const LedgerReplicator& replicator,
                     const Membership& membership, const pb::AwaitWrite& request);

}  // namespace mendcast::controller
