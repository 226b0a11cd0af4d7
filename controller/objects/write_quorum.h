// The write quorum. A change is acknowledged once W of its group's holders have synced its ledger
// entry, where W is Code::write_quorum().
#pragma once

#include "controller/members/ledger_replicator.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Fails unless the group can accept a change now. The error gives the reason, such as how many
/// nodes are up and how many are needed.
Result<> check_writable(const LedgerReplicator& replicator, const Group& group,
                        const MembershipView& members);

/// Waits until W holders have synced the group's ledger up to the sequence number in `group`.
Result<> await_ledger(const LedgerReplicator& replicator, const Membership& membership,
                      const Group& group);

/// Waits until the commit of a write is durable. Fails with a conflict if the write is deleted.
Result<> await_write(Catalog& catalog, const LedgerReplicator& replicator,
                     const Membership& membership, const pb::AwaitWrite& request);

/// Returns a writable group for a delete marker or a change of settings. A group that is not
/// draining is preferred.
Result<uint32_t> choose_ledger(const LedgerReplicator& replicator, const State& state,
                               const MembershipView& members);

}  // namespace mendcast::controller
