// Carries out the drains of groups and a rebalance. All that must outlast it is in the catalog.
#pragma once

#include "controller/moves/passes.h"

namespace mendcast::controller {

class Mover {
 public:
  Mover(Catalog& catalog, const Membership& membership, const LedgerReplicator& replicator,
        SlotAssigner& assigner, Passes& passes, const RepairManager& repair, const DiskProbe& disk)
      : catalog_(catalog),
        membership_(membership),
        replicator_(replicator),
        assigner_(assigner),
        passes_(passes),
        repair_(repair),
        disk_(disk) {}

  /// For one thread to call again and again. It returns when there is nothing to do at once.
  Result<> work(std::stop_token stop);

  /// Adds what is being moved, what holds that up, and whether a rebalance would help. Any thread.
  void describe(pb::Status& status) const;

 private:
  static constexpr uint32_t whole_cluster = 0;

  struct Report {
    std::map<uint32_t, std::string> obstacles;  // by the group that drains, or for `whole_cluster`
    std::map<uint32_t, uint64_t> left_uneven;   // the bytes of groups in which no object would help
  };

  // Each gives whether there is more to do at once. Its error says what it waits for.
  Result<bool> drain(const Group& group, std::stop_token stop);
  Result<bool> rebalance(std::stop_token stop);
  Result<> check_turn() const;
  Result<> await_other_ledgers(uint32_t group);
  Result<> retire(uint32_t group);
  Result<> erase_retired_ledgers(std::stop_token stop);
  static std::string advice(const State& state, const MembershipView& members,
                            const Report& report);

  Catalog& catalog_;
  const Membership& membership_;
  const LedgerReplicator& replicator_;
  SlotAssigner& assigner_;
  Passes& passes_;
  const RepairManager& repair_;
  const DiskProbe& disk_;
  std::map<uint32_t, uint64_t> exhausted_;  // as `left_uneven`, for the rebalance under way
  bool may_have_leftovers_ = true;
  Guarded<Report> report_;
};

}  // namespace mendcast::controller
