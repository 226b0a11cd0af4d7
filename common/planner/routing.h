// Fits a plan to a network in which not every node hears every other, or multicast is not the
// cheapest way to reach several. Routing changes how rows travel, but not what the targets store.
#pragma once

#include "common/planner/plan.h"

namespace mendcast {

/// The links among some nodes, which are numbered from 0.
class Mesh {
 public:
  /// The airtime of one row, by sender and receiver. It is infinite where there is no link.
  using Costs = std::vector<std::vector<double>>;

  /// Only the first `relays` nodes may pass rows on. If paths tie, lower numbers are preferred.
  Mesh(Costs unicast, Costs multicast, int relays);

  /// Returns the airtime of one row on the cheapest path, which is infinite if there is none.
  double distance(int from, int to) const { return distance_[from][to]; }

  struct Route {
    Plan plan;
    /// The node of each target that was added to the plan. These targets relay, and store nothing.
    std::vector<int> relays;
  };
  /// Returns an equivalent of `plan` that uses only links that exist, or std::nullopt if there is
  /// none. The plan's targets must be the first nodes. `sources` has the node of each source.
  std::optional<Route> route(const Plan& plan, const std::vector<int>& sources) const;

 private:
  std::vector<std::vector<int>> split(int from, const std::vector<int>& receivers) const;

  Costs unicast_;
  Costs multicast_;
  Costs distance_;
  // The node before `to` on the cheapest path, indexed by `from` and `to`.
  std::vector<std::vector<int>> previous_;
};

}  // namespace mendcast
