// Removes objects.
#pragma once

#include "controller/members/ledger_replicator.h"
#include "controller/members/membership.h"
#include "controller/objects/read_leases.h"

namespace mendcast::controller {

/// Waits until every earlier removal is durable, and fails if this controller cannot take writes.
/// Clients treat "not found" as a successful delete, so that answer must wait for this: the name
/// may have been removed by a change that no node has yet, or stored through a newer leader.
Result<> await_removals(const State& state, const Membership& membership,
                        const LedgerReplicator& replicator);

/// Says, inside the transaction, whether to delete what `selector` names. An error fails the
/// request.
using RemovalFilter = std::function<Result<bool>(Transaction&, const std::string& selector)>;

/// Deletes the selected objects, and returns once W nodes have synced the change. Fails with
/// `not_found` only if there was nothing to delete. If one delete is refused, all are.
Result<pb::Committed> remove_objects(Catalog& catalog, const Membership& membership,
                                     const LedgerReplicator& replicator, ReadLeases& readers,
                                     const pb::Remove& request, const RemovalFilter& filter = {});

}  // namespace mendcast::controller
