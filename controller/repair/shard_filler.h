// Makes the shards that a group lacks. It keeps no list of work: what is missing is read from the
// catalog's placements, so a crash, a racing put and a dead helper all need the same next step.
#pragma once

#include "controller/repair/prober.h"
#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

/// One thread. After a failure, a later call tries another way.
class ShardFiller {
 public:
  ShardFiller(Catalog& catalog, Membership& membership, ShardChecker& checker,
              HelperSelector& selector, BatchRunner& runner, Prober& prober,
              Guarded<Activity>& activity, const RepairSettings& settings, uint32_t group,
              std::stop_token stop)
      : catalog_(catalog),
        membership_(membership),
        checker_(checker),
        selector_(selector),
        runner_(runner),
        prober_(prober),
        activity_(activity),
        settings_(settings),
        group_(group),
        stop_(std::move(stop)) {}

  /// Goes once over what can be made now for the newcomers of `round`, which is charged for it.
  /// Gives whether anything was made or learnt.
  Result<bool> fill_round(Round& round);

  /// Goes over all the other shards that can be made now. `running` may be null. It returns early
  /// if `should_yield` says so.
  Result<> fill_rest(const Round* running, const std::function<bool()>& should_yield);

  /// Until the next call, no node has a connection or a multicast group open for this group.
  void release_nodes() { runner_.disconnect(); }

 private:
  struct Pass {
    Round* round;  ///< Whose shards are made. Null outside a round.
    std::function<bool(const ShardLocation&)> covers;
    std::function<bool()> should_yield;
    int& failures;  ///< Of the passes of its kind, in a row.
    bool yielded = false;
  };

  Result<bool> run(Pass& pass);
  bool fits_plan(const Round* round, const std::vector<ShardLocation>& targets,
                 const ShardLocations& shard_locations) const;
  Result<bool> fill_targets(Pass& pass, const Group& group, const Id& placement,
                            std::vector<ShardLocation> targets);
  Result<bool> salvage(Pass& pass, const Group& group, const Id& placement,
                       const ShardLocation& target);
  Result<bool> run_batches(Pass& pass, const Group& group, const Id& placement,
                           const Assignment& assignment);
  Error go_round(const std::set<Id>& stragglers);
  Result<> record(Round* round, const Assignment& assignment, const ShardLocations& before,
                  const std::vector<pb::Write>& writes, const BatchOutcome& outcome);
  Result<bool> examine_faults(const std::vector<pb::Write>& writes, const BatchOutcome& outcome);

  Catalog& catalog_;
  Membership& membership_;
  ShardChecker& checker_;
  HelperSelector& selector_;
  BatchRunner& runner_;
  Prober& prober_;
  Guarded<Activity>& activity_;
  const RepairSettings& settings_;
  const uint32_t group_;
  const std::stop_token stop_;
  int failures_outside_rounds_ = 0;
};

}  // namespace mendcast::controller
