// Chooses the plan with the least airtime, given who can help and who hears whom. A path that has
// not been measured is assumed to work, so using or probing a plan is also how faults are found.
#pragma once

#include "common/kv/store.h"
#include "common/planner/routing.h"
#include "controller/members/membership.h"
#include "controller/repair/links.h"

namespace mendcast::controller {

/// Plans for one set of targets, at one moment. The constructor's arguments must outlive it.
class PlanChooser {
 public:
  PlanChooser(const State& state, const Group& group, const MembershipView& members,
              const Links& links, const RepairSettings& settings,
              std::vector<ShardLocation> targets);

  /// Returns the airtime that `assignment` needs for each stripe, in rows on a typical path.
  double airtime(const Assignment& assignment) const;
  /// Returns true if `node` can help, and its rows can reach every target.
  bool can_send(const Id& node) const;

  /// A round whose coefficients are still to be drawn.
  struct Outline {
    Strategy strategy;
    /// The speed of each candidate, or 0 for one that is left out.
    Speeds speeds;
    Assignment routed;
  };
  /// Chooses how a round would use the slots in `candidates`, which have these `speeds`.
  std::optional<Outline> outline_round(const std::vector<int>& candidates,
                                       const Speeds& speeds) const;

  /// Plans the targets' shards of writes that have shards at `locations`. It uses the plan of the
  /// running `round` if that is possible and cheapest, and otherwise an exact rebuild. `round` may
  /// be null. The nodes in `excluded` are not used as sources.
  Result<std::optional<Assignment>> plan_shards(kv::Reader& store, const ShardLocations& locations,
                                                const Assignment* round,
                                                const std::set<Id>& excluded, Random& random) const;
  /// Plans a salvage for the only target, from all of `locations`, including damaged shards.
  Result<std::optional<Assignment>> plan_salvage(kv::Reader& store,
                                                 const ShardLocations& locations) const;

 private:
  Mesh make_mesh();
  double cost(const Path& path) const;
  int number_of(const Id& node) const;
  double distance_from(const Id& node) const;
  bool is_taken_as_it_is(const Assignment& routed, const Plan& plan) const;
  std::optional<Assignment> route(const Plan& plan,
                                  const std::vector<ShardLocation>& sources) const;
  std::optional<Plan> part_of(const Assignment& round) const;
  Result<std::vector<Matrix>> rows_of(kv::Reader& store,
                                      const std::vector<ShardLocation>& shards) const;

  const State& state_;
  const Group& group_;
  const MembershipView& members_;
  const Links& links_;
  const RepairSettings& settings_;
  const std::vector<ShardLocation> targets_;
  std::vector<Id> nodes_;  // The nodes of `mesh_`: the targets, then relays, then other sources.
  const Mesh mesh_;
};

}  // namespace mendcast::controller
