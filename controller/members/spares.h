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

struct Handover {
  Id holder;
  Id spare;
};
/// One of `holders` whose host has at least two more of them than the best spare's has.
std::optional<Handover> better_host(const State& state, const MembershipView& members,
                                    const std::vector<Id>& holders, const std::vector<Id>& spares);

}  // namespace mendcast::controller
