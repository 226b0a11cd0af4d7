// Starts a group's rounds, and sees each to its end.
#pragma once

#include "controller/members/slot_assigner.h"
#include "controller/repair/shard_filler.h"

namespace mendcast::controller {

/// One thread.
class RoundDriver {
 public:
  RoundDriver(Catalog& catalog, Membership& membership, const LedgerReplicator& replicator,
              SlotAssigner& assigner, HelperSelector& selector, BatchRunner& runner, Prober& prober,
              ShardFiller& filler, Guarded<Activity>& activity, uint32_t group,
              std::stop_token stop)
      : catalog_(catalog),
        membership_(membership),
        replicator_(replicator),
        assigner_(assigner),
        selector_(selector),
        runner_(runner),
        prober_(prober),
        filler_(filler),
        activity_(activity),
        group_(group),
        stop_(std::move(stop)) {}

  /// Takes up the round that a restart cut short.
  Result<> resume();

  /// Probes, plans and commits a round that gives `slots` to spares, in place of any that runs.
  /// It takes another strategy where the one that is asked for cannot be carried out.
  Result<> start(std::vector<int> slots, Strategy strategy);

  /// Has the running round's shards made, and ends it when nothing more can be done for it.
  Result<> advance();
  /// Ends the round that is running, if one is, as interrupted.
  Result<> give_up();

  /// Null if there is none.
  const Round* running() const { return round_.get(); }

 private:
  void note_newcomers();
  void note_slow_helpers(const State& state, const HelperSelector::Selection& selection,
                         const Speeds& speeds);
  Result<> settle();

  Catalog& catalog_;
  Membership& membership_;
  const LedgerReplicator& replicator_;
  SlotAssigner& assigner_;
  HelperSelector& selector_;
  BatchRunner& runner_;
  Prober& prober_;
  ShardFiller& filler_;
  Guarded<Activity>& activity_;
  const uint32_t group_;
  const std::stop_token stop_;
  std::unique_ptr<Round> round_;
};

}  // namespace mendcast::controller
