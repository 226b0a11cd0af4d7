// When to repair, and onto whom. These are pure functions of what the controller knows.
#pragma once

#include "controller/membership.h"
#include "controller/settings.h"
#include "controller/state.h"

namespace mendcast::controller {

struct Decision {
  std::vector<int> replace;  ///< The slots for a round to start on now.
  std::string reason;        ///< If there are none, what the group is waiting for, if anything.
};

/// With `at_once`, a node that is down counts as failed, and nothing is waited for.
Decision decide(const State& state, const Group& group, const Roll& roll, const Settings& settings,
                bool at_once);

/// Nodes that are up and have no post, longest present first.
std::vector<Id> live_spares(const State& state, const Roll& roll);

/// `count` of `spares`, on the hosts that have the fewest of `staying`. Earlier ones win a tie,
/// and one that has been drained comes last.
std::vector<Id> choose_spares(const State& state, const Roll& roll, std::vector<Id> spares,
                              const std::vector<Id>& staying, size_t count);

/// Live slots that can help, best first: those with all their shards, then those that have
/// helped least.
std::vector<int> rank_helpers(const Group& group, const Roll& roll,
                              const std::map<Id, uint64_t>& rounds_helped);

/// How many more nodes, and how many hosts, can be lost with these shards still readable,
/// whichever they are. -1 if they are not readable now.
struct Margin {
  int nodes;
  int hosts;
};
Margin margin_of(const State& state, const Group& group, const Roll& roll,
                 const Holdings& holdings);

}  // namespace mendcast::controller
