// Chooses the helpers and newcomers of a round, or the sources of a rebuild, and has them planned.
#pragma once

#include "common/kv/store.h"
#include "common/theory/shares.h"
#include "controller/members/membership.h"
#include "controller/repair/assignment.h"

namespace mendcast::controller {

/// One thread. It remembers who has helped, and who has made a batch fail.
class HelperSelector {
 public:
  struct Selection {
    std::vector<int> helpers;  ///< Slots, best first. A plan may need fewer.
    Speeds speeds;             ///< 0 for those that are passed over.
    std::vector<ShardLocation> targets;
    RepairCost bound;
  };
  struct RoundPlan {
    Assignment assignment;
    std::vector<Matrix> new_rows;  ///< Of each target.
    Strategy strategy;
  };

  HelperSelector();

  /// Those that have room, and are not avoided.
  size_t count_trusted_spares(const State& state, const Group& group,
                              const MembershipView& members) const;
  /// For a round that gives `slots` to spares.
  Result<Selection> select(const State& state, const Group& group, const MembershipView& members,
                           const std::vector<int>& slots) const;
  /// It is centralized, if helpers of these `speeds` cannot carry out `strategy`.
  Result<RoundPlan> plan_round(const Group& group, const Selection& selection, const Speeds& speeds,
                               Strategy strategy);
  /// Whether every source of `assignment` is among `shard_locations`, up and in good standing.
  bool can_serve(const Assignment& assignment, const ShardLocations& shard_locations,
                 const MembershipView& members) const;
  /// Whether k of `shard_locations` are in good standing, and on other nodes than `stragglers`.
  bool can_do_without(const std::set<Id>& stragglers, const Code& code,
                      const ShardLocations& shard_locations, const MembershipView& members) const;
  /// The exact rebuild of `targets` from the best of `shard_locations`. Nothing if they are too
  /// few.
  Result<std::optional<Assignment>> plan_exact_rebuild(kv::Reader& store, const Group& group,
                                                       const MembershipView& members,
                                                       const ShardLocations& shard_locations,
                                                       std::vector<ShardLocation> targets);

  void note_help(const Assignment& assignment);
  /// For a while, these nodes are used only when nobody else will do.
  void avoid(const std::set<Id>& nodes);
  bool is_avoided(const Id& node) const;

 private:
  Random random_;
  std::map<Id, Time> avoided_until_;
  std::map<Id, uint64_t> rounds_helped_;
};

/// The rebuild of `target` from all of `shard_locations`, damaged or not. Nothing if they are too
/// few.
Result<std::optional<Assignment>> plan_salvage(kv::Reader& store, const Group& group,
                                               const MembershipView& members,
                                               const ShardLocations& shard_locations,
                                               const ShardLocation& target);

}  // namespace mendcast::controller
