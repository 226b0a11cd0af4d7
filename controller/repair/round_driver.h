// Starts a group's repair rounds and drives each one to completion.
#pragma once

#include "controller/members/slot_assigner.h"
#include "controller/repair/shard_filler.h"

namespace mendcast::controller {

/// Not thread-safe.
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

  /// Resumes the round that a restart of the controller interrupted, if there is one.
  Result<> resume();

  /// Probes, plans and commits a round that reassigns `slots` to spares. The new round replaces any
  /// running one. Falls back to another strategy if `strategy` cannot be carried out.
  Result<> start(std::vector<int> slots, Strategy strategy);

  /// Builds the running round's missing shards, and ends the round when no more can be built.
  Result<> advance();
  /// Ends the running round, if there is one, as interrupted.
  Result<> interrupt();

  /// Returns the running round, or null if there is none.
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
