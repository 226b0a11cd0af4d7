// Which spares there are, and which to take first. These are pure functions.
#pragma once

#include "controller/catalog/state.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Nodes that are well and have no slot, longest present first.
std::vector<Id> live_spares(const State& state, const MembershipView& members);

/// Those of them that have room for a slot of `group`.
std::vector<Id> spares_for(const State& state, const MembershipView& members, const Group& group);

/// `count` of `spares`, on the hosts that have the fewest of `staying`. Earlier ones win a tie,
/// and one that is full or has been drained comes last.
std::vector<Id> choose_spares(const State& state, const MembershipView& members,
                              std::vector<Id> spares, const std::vector<Id>& staying, size_t count);

}  // namespace mendcast::controller
