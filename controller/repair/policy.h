// When to repair, and with whose help. These are pure functions of what the controller knows.
#pragma once

#include "controller/catalog/state.h"
#include "controller/members/membership.h"
#include "controller/repair/settings.h"

namespace mendcast::controller {

struct Decision {
  std::vector<int> replace;  ///< The slots for a round to start on now.
  std::string reason;        ///< If there are none, what the group is waiting for, if anything.
};

/// With `at_once`, a node that is down or sick counts as failed, and nothing is waited for.
/// Nor is the failure of a newcomer that is `unfinished`.
Decision decide(const State& state, const Group& group, const MembershipView& members,
                const RepairSettings& settings, bool at_once, const std::set<Id>& unfinished = {});

/// Live slots that can help, best first: the well and quick, those with all their shards, then
/// those that have helped least.
std::vector<int> rank_helpers(const Group& group, const MembershipView& members,
                              const std::map<Id, uint64_t>& rounds_helped);

/// Changes when a salvage of the placement's writes is worth another try.
std::string salvage_key(const Placement& placement, const MembershipView& members);

/// How many more nodes, and how many hosts, can be lost with these shards still readable,
/// whichever they are. -1 if they are not readable now.
struct Margin {
  int nodes;
  int hosts;
};
Margin margin_of(const State& state, const Group& group, const MembershipView& members,
                 const ShardLocations& shard_locations);

}  // namespace mendcast::controller
