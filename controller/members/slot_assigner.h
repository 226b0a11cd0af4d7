// Gives nodes their slots, and takes them away. Each order says in words what it did.
#pragma once

#include "common/theory/strategy.h"
#include "controller/members/ledger_replicator.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Logs what an order has done, and gives that as its answer.
pb::Notes say(const std::string& line);

/// Any thread may call.
class SlotAssigner {
 public:
  SlotAssigner(Catalog& catalog, Membership& membership, LedgerReplicator& replicator)
      : catalog_(catalog), membership_(membership), replicator_(replicator) {}

  /// Forms the first group, if there is none and n nodes are up.
  Result<> form_first_group();

  /// Forms a group from spares. Its code must suit `strategy`.
  Result<pb::Notes> add_group(const pb::AddGroup& request, Strategy strategy);

  /// Names a spare as the successor of a live node. The group's worker does the rest.
  Result<pb::Notes> start_drain(const std::string& name);

  /// Stops waiting for a node that is gone and holds no slot.
  Result<pb::Notes> forget_node(const std::string& name);

  /// Held from the choice of spares until they have their slots, so that none is chosen twice.
  [[nodiscard]] std::unique_lock<std::mutex> lock_spares() { return std::unique_lock(spares_); }

 private:
  Result<pb::Notes> form_group(const Code& code);

  Catalog& catalog_;
  Membership& membership_;
  LedgerReplicator& replicator_;
  std::mutex spares_;
};

}  // namespace mendcast::controller
