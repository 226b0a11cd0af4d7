// Pure functions that decide when and where a group is formed, and estimate how much the cluster
// can hold.
#pragma once

#include "controller/placement/disks.h"

namespace mendcast::controller {

/// Returns the code for a group that is formed automatically. That is the code of the newest group
/// that is not being drained, so `group add --code` changes it.
Code code_for_next_group(const State& state);

/// Returns the fraction of `group`'s objects that would need additional space if they moved to the
/// next group. It is positive if that group's code has a higher overhead.
double expansion_on_move(const State& state, const Group& group);

/// Returns how many bytes the group's slots can grow before they or one of their disks are full.
int64_t room_in(const Disks& disks, const GroupSlots& group);

/// Returns true if groups are bounded, and have so little room left that another should be formed.
/// It is formed ahead of time, because that takes a while on a slow network.
bool needs_group(const Disks& disks);

/// Chooses the disks for a group that the operator has asked for, or for the first group. Returns
/// fewer than n if there are not enough.
std::vector<size_t> choose_group(const Disks& disks, const Code& code);

/// Chooses the disks for a group that is formed automatically. Returns none if there are too few
/// with space, or if the group would not survive the loss of a host although there are enough
/// hosts.
std::vector<size_t> choose_next_group(const Disks& disks, const Code& code);

/// Estimates how many more bytes of objects the cluster can store, if slots are moved where that
/// helps. Space for the repair of r nodes is left out.
uint64_t bytes_available(const State& state, const MembershipView& members, const Disks& disks);

}  // namespace mendcast::controller
