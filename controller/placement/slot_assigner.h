// Assigns slots to nodes and takes them away. Each command returns text that tells the operator
// what it did.
#pragma once

#include "common/theory/strategy.h"
#include "controller/members/ledger_replicator.h"
#include "controller/members/membership.h"
#include "controller/placement/slot_moves.h"

namespace mendcast::controller {

/// Thread-safe.
class SlotAssigner {
 public:
  SlotAssigner(Catalog& catalog, Membership& membership, LedgerReplicator& replicator)
      : catalog_(catalog), membership_(membership), replicator_(replicator) {}

  /// Forms the first group, if there is none and n nodes are up.
  Result<> form_first_group();

  /// Forms another group if groups are bounded, and the present ones are nearly full.
  Result<> form_group_if_needed();

  /// Forms another group for a put that finds all groups full, and waits briefly until it opens.
  void await_next_group();

  /// Forms a new group on request. Fails if the group's code cannot be repaired with `strategy`.
  Result<pb::Notes> add_group(const pb::AddGroup& request, Strategy strategy);

  /// Starts draining a live node, by choosing a node to take over each of its slots (the
  /// successor). Each group's repair worker then copies the shards and completes the handover.
  Result<pb::Notes> start_drain(const std::string& name);

  /// Starts the moves, or none of them if one is out of date.
  Result<> start_moves(const std::vector<SlotMove>& moves);

  /// Removes a node from the catalog. The node must be down and hold no slot.
  Result<pb::Notes> forget_node(const std::string& name);
  /// Gives up a group that a forced start left out.
  Result<pb::Notes> forget_group(uint32_t group);

  /// Returns a lock to hold from choosing spares until their slots are committed, so that no spare
  /// is chosen twice.
  [[nodiscard]] std::unique_lock<std::mutex> lock_spares() { return std::unique_lock(spares_); }

 private:
  Result<pb::Notes> form_group(const Disks& disks, const std::vector<size_t>& chosen,
                               const Code& code);
  Result<> form_next_group(bool is_needed);

  Catalog& catalog_;
  Membership& membership_;
  LedgerReplicator& replicator_;
  std::mutex spares_;
  std::atomic<Time> formed_at_;  // When the last group was formed.
};

}  // namespace mendcast::controller
