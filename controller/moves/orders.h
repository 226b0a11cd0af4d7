// Begins and calls off the drain of a group, and a rebalance. The Mover does the work.
#pragma once

#include "controller/members/ledger_replicator.h"

namespace mendcast::controller {

/// The order goes into the ledgers, so that it outlasts a recovery. It may be repeated.
Result<pb::Notes> order_move(Catalog& catalog, const Membership& membership,
                             const LedgerReplicator& replicator, const pb::MoveOrder& order);

void set_rebalancing(Transaction& change, bool is_on);

}  // namespace mendcast::controller
