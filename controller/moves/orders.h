// Handles the commands that start or cancel a group drain or a rebalance. Mover does the work.
#pragma once

#include "controller/members/ledger_replicator.h"

namespace mendcast::controller {

/// Records the command in the ledgers, so that it survives a recovery. It is safe to repeat.
Result<pb::Notes> order_move(Catalog& catalog, const Membership& membership,
                             const LedgerReplicator& replicator, const pb::MoveRequest& order);

void set_rebalancing(Transaction& change, bool is_on);

}  // namespace mendcast::controller
