// Builds the shards that a group is missing. There is no work queue: the missing shards are derived
// from the catalog's placements, so a crash, a concurrent put and a dead helper are all handled by
// the next pass.
#pragma once

#include "controller/repair/prober.h"
#include "controller/scrub/shard_checker.h"

namespace mendcast::controller {

/// Not thread-safe. After a failure, the next call tries other sources or fewer targets at a time.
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

  /// Makes one pass over the shards that can be built now for the newcomers of `round`, and charges
  /// the traffic to it. Returns true if the pass stored a shard or learnt something that makes
  /// another pass worthwhile.
  Result<bool> fill_round(Round& round);

  /// Builds the missing shards that do not belong to the round `running`, which may be null.
  /// Returns early if `should_yield` returns true.
  Result<> fill_rest(const Round* running, const std::function<bool()>& should_yield);

  /// Closes this group's repair connections, which makes the nodes leave its multicast group. The
  /// next pass reopens them.
  void release_nodes() { runner_.disconnect(); }

 private:
  struct Pass {
    Round* round;  ///< The round whose shards are built, or null outside a round.
    std::function<bool(const ShardLocation&)> covers;
    std::function<bool()> should_yield;
    int& failures;  ///< Consecutive failed passes of this kind.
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
  Error drop_stragglers(const std::set<Id>& stragglers);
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
