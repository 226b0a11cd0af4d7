// Chooses the helpers and newcomers of a round, or the sources of a rebuild, and calls the planner.
#pragma once

#include "common/kv/store.h"
#include "common/theory/shares.h"
#include "controller/members/membership.h"
#include "controller/repair/assignment.h"

namespace mendcast::controller {

/// Remembers how often each node has helped, and which nodes have recently made a batch fail. Not
/// thread-safe.
class HelperSelector {
 public:
  struct Selection {
    /// The helpers' slots, best first. A plan may not need them all.
    std::vector<int> helpers;
    /// The relative speed of each helper, or 0 for one that should not be used.
    Speeds speeds;
    std::vector<ShardLocation> targets;
    RepairCost bound;
  };
  struct RoundPlan {
    Assignment assignment;
    std::vector<Matrix> new_rows;  ///< The new generator rows of each target.
    Strategy strategy;
  };

  HelperSelector();

  /// Returns the number of spares that have enough free space and are not being avoided.
  size_t count_trusted_spares(const State& state, const Group& group,
                              const MembershipView& members) const;
  /// Chooses the helpers and newcomers for a round that reassigns `slots` to spares.
  Result<Selection> select(const State& state, const Group& group, const MembershipView& members,
                           const std::vector<int>& slots) const;
  /// Plans a round. Falls back to the centralized strategy if helpers with these `speeds` cannot
  /// carry out `strategy`.
  Result<RoundPlan> plan_round(const Group& group, const Selection& selection, const Speeds& speeds,
                               Strategy strategy);
  /// Returns true if every source of `assignment` is in `shard_locations`, is undamaged, and is on
  /// a healthy node that is not being avoided.
  bool can_serve(const Assignment& assignment, const ShardLocations& shard_locations,
                 const MembershipView& members) const;
  /// Returns true if at least k slots have a usable shard in `shard_locations` without counting
  /// `stragglers` or nodes that are unhealthy, slow or being avoided.
  bool can_do_without(const std::set<Id>& stragglers, const Code& code,
                      const ShardLocations& shard_locations, const MembershipView& members) const;
  /// Plans an exact rebuild of `targets` from the best of `shard_locations`. Returns std::nullopt
  /// if there are too few usable shards.
  Result<std::optional<Assignment>> plan_exact_rebuild(kv::Reader& store, const Group& group,
                                                       const MembershipView& members,
                                                       const ShardLocations& shard_locations,
                                                       std::vector<ShardLocation> targets);

  void note_help(const Assignment& assignment);
  /// Avoids `nodes` for a while, so that they are used only if there is no alternative.
  void avoid(const std::set<Id>& nodes);
  bool is_avoided(const Id& node) const;

 private:
  Random random_;
  std::map<Id, Time> avoided_until_;
  std::map<Id, uint64_t> rounds_helped_;
};

/// Plans a rebuild of `target` from all of `shard_locations`, including damaged shards. Returns
/// std::nullopt if there are too few.
Result<std::optional<Assignment>> plan_salvage(kv::Reader& store, const Group& group,
                                               const MembershipView& members,
                                               const ShardLocations& shard_locations,
                                               const ShardLocation& target);

}  // namespace mendcast::controller
