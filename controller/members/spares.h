// Pure functions that list the spare nodes and choose among them.
#pragma once

#include "controller/catalog/state.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Returns the healthy nodes that hold no slot and are not in maintenance, in the order in which
/// they joined.
std::vector<Id> live_spares(const State& state, const MembershipView& members);

/// Returns the live spares that have enough free space for a slot of `group`. If the group would
/// survive no further loss, those in maintenance are included.
std::vector<Id> spares_for(const State& state, const MembershipView& members, const Group& group);

/// Chooses up to `count` of `spares`, preferring the hosts that have the fewest of the `staying`
/// nodes. Spares that are in maintenance, full or drained are chosen last. Ties go to a spare that
/// is not slow, then to the one that has kept the fewest retired shards, and then to the earlier
/// one.
std::vector<Id> choose_spares(const State& state, const MembershipView& members,
                              std::vector<Id> spares, const std::vector<Id>& staying, size_t count);

struct Handover {
  Id holder;
  Id spare;
};
/// Looks for a handover that spreads `holders` more evenly over hosts. Returns a holder and a spare
/// if the holder's host has at least two more holders than the spare's, and std::nullopt otherwise.
std::optional<Handover> find_better_host(const State& state, const MembershipView& members,
                                         const std::vector<Id>& holders,
                                         const std::vector<Id>& spares);

}  // namespace mendcast::controller
