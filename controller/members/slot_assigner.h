// Assigns slots to nodes and takes them away. Each command returns text that tells the operator
// what it did.
#pragma once

#include "common/theory/strategy.h"
#include "controller/members/ledger_replicator.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Logs `line`, and returns it as the reply to an operator's command.
pb::Notes log_and_reply(const std::string& line);

/// Thread-safe.
class SlotAssigner {
 public:
  SlotAssigner(Catalog& catalog, Membership& membership, LedgerReplicator& replicator)
      : catalog_(catalog), membership_(membership), replicator_(replicator) {}

  /// Forms the first group, if there is none and n nodes are up.
  Result<> form_first_group();

  /// Forms a new group from spares. Fails if the group's code cannot be repaired with `strategy`.
  Result<pb::Notes> add_group(const pb::AddGroup& request, Strategy strategy);

  /// Starts draining a live node, by choosing the spare that will take over its slot (the
  /// successor). The group's repair worker then copies the shards and completes the handover.
  Result<pb::Notes> start_drain(const std::string& name);

  /// Removes a node from the catalog. The node must be down and hold no slot.
  Result<pb::Notes> forget_node(const std::string& name);
  /// Gives up a group that a forced start left out.
  Result<pb::Notes> forget_group(uint32_t group);

  /// Returns a lock to hold from choosing spares until their slots are committed, so that no spare
  /// is chosen twice.
  [[nodiscard]] std::unique_lock<std::mutex> lock_spares() { return std::unique_lock(spares_); }

 private:
  Result<pb::Notes> form_group(const Code& code);

  Catalog& catalog_;
  Membership& membership_;
  LedgerReplicator& replicator_;
  std::mutex spares_;
};

}  // namespace mendcast::controller
