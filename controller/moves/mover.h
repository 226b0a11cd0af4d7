// Carries out group drains and rebalances. All state that must survive a restart is in the catalog.
#pragma once

#include "controller/moves/passes.h"

namespace mendcast::controller {

class Mover {
 public:
  Mover(Catalog& catalog, const Membership& membership, const LedgerReplicator& replicator,
        SlotAssigner& assigner, MovePasses& passes, const RepairManager& repair,
        const DiskProbe& disk)
      : catalog_(catalog),
        membership_(membership),
        replicator_(replicator),
        assigner_(assigner),
        passes_(passes),
        repair_(repair),
        disk_(disk) {}

  /// Moves objects until nothing more can be done for now. Call it repeatedly, from a single
  /// thread.
  Result<> work(std::stop_token stop);

  /// Adds to `status` what is being moved, what is blocking it, and whether a rebalance would help.
  /// Thread-safe.
  void describe(pb::Status& status) const;

 private:
  /// Represents the rebalance in maps that are keyed by group id.
  static constexpr uint32_t whole_cluster = 0;

  struct Report {
    // Why each drain is blocked, by group. The rebalance is under `whole_cluster`.
    std::map<uint32_t, std::string> blockers;
    // The groups that the last rebalance left too full because no object was worth moving, with the
    // bytes that each stored at the time.
    std::map<uint32_t, uint64_t> left_uneven;
  };

  // `drain` and `rebalance` each do one step, and return true if there is more to do right away. An
  // error from them says what the move is waiting for.
  Result<bool> drain(const Group& group, std::stop_token stop);
  Result<bool> rebalance(std::stop_token stop);
  Result<> check_can_move() const;
  Result<> await_other_ledgers(uint32_t group);
  Result<> retire(uint32_t group);
  Result<> erase_retired_ledgers(std::stop_token stop);
  static std::string advice(const State& state, const MembershipView& members,
                            const Report& report);

  Catalog& catalog_;
  const Membership& membership_;
  const LedgerReplicator& replicator_;
  SlotAssigner& assigner_;
  MovePasses& passes_;
  const RepairManager& repair_;
  const DiskProbe& disk_;
  // The groups in which the current rebalance has found nothing more to move, with their bytes.
  std::map<uint32_t, uint64_t> exhausted_;
  // True if a move may have left staging uploads or a retired group's ledger to be cleaned up.
  bool may_have_leftovers_ = true;
  Guarded<Report> report_;
};

}  // namespace mendcast::controller
