// What would make the groups more even, or safer. These are pure functions.
#pragma once

#include "controller/catalog/state.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// From a group that is fuller than the cluster, to the one that is emptiest.
struct Shift {
  uint32_t source;
  uint32_t target;
  uint64_t bytes;           ///< That can go before either of them is even.
  uint64_t largest_object;  ///< With a larger one, they would be less even than they are.
  uint64_t excess = 0;      ///< The source's bytes beyond its share.
};

/// Largest first, for the groups that have more than their share by `tolerance` of their bytes. A
/// group is as full as its fullest node, by the bytes of objects that it has and has room for.
std::vector<Shift> shifts_for(const State& state, const MembershipView& members, double tolerance);

/// A holder whose drain is the first step for the group to survive the loss of more hosts, with the
/// spares that there are.
std::optional<Id> holder_to_spread(const State& state, const MembershipView& members,
                                   const Group& group);

/// Fails unless the groups that stay have room for all of those that are draining.
Result<> check_space_to_drain(const State& state, const MembershipView& members);

}  // namespace mendcast::controller
