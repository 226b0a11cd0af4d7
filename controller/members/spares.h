// Which spares there are, and which to take first. These are pure functions.
#pragma once

#include "controller/catalog/state.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Nodes that are up and have no slot, longest present first.
std::vector<Id> live_spares(const State& state, const MembershipView& members);

/// `count` of `spares`, on the hosts that have the fewest of `staying`. Earlier ones win a tie,
/// and one that has been drained comes last.
std::vector<Id> choose_spares(const State& state, const MembershipView& members,
                              std::vector<Id> spares, const std::vector<Id>& staying, size_t count);

}  // namespace mendcast::controller
