// Pure functions that decide when to repair and which nodes should help.
#pragma once

#include "controller/catalog/state.h"
#include "controller/repair/activity.h"
#include "controller/repair/settings.h"

namespace mendcast::controller {

struct Decision {
  std::vector<int> replace;  ///< The slots that a round should replace now.
  std::string reason;        ///< If `replace` is empty, what the group is waiting for, if anything.
  std::vector<int> due;      ///< `replace`, and the failed slots that must wait for a later round.
  std::vector<int> failed;   ///< The slots that may be given away, whether or not a round is due.
};

/// Decides whether the group should start a round now.
Decision decide(const State& state, const Group& group, const MembershipView& members,
                const RepairSettings& settings, const Urgency& urgency);

/// Returns true if --tolerate lets the group go without `absent` of its nodes for any length of
/// time.
bool tolerates(const Code& code, const RepairSettings& settings, int absent);
/// Checks that a group with `code` can keep the promise of --tolerate.
Result<> check_tolerance(const Code& code, const RepairSettings& settings);

/// Returns the slots whose nodes can help, best first. Nodes that are healthy and not slow come
/// first, then those that lack the fewest shards, then those that have helped least often.
std::vector<int> rank_helpers(const Group& group, const MembershipView& members,
                              const std::map<Id, uint64_t>& rounds_helped);

/// Returns a value that changes whenever it is worth retrying a salvage of the placement's writes.
std::string salvage_key(const Placement& placement, const MembershipView& members);

/// How many more nodes, and how many more hosts, can be lost in the worst case while a set of
/// shards stays readable. Both are -1 if the shards are already unreadable.
struct Margin {
  int nodes;
  int hosts;
};
Margin margin_of(const State& state, const Group& group, const MembershipView& members,
                 const ShardLocations& shard_locations);

}  // namespace mendcast::controller
