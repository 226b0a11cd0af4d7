// Pure functions that plan a rebalance of objects: which of them should move to other groups. Moves
// of whole slots are planned in placement/slot_moves.h.
#pragma once

#include "controller/catalog/state.h"
#include "controller/members/membership.h"
#include "controller/placement/disks.h"

namespace mendcast::controller {

/// A transfer of objects from a group that is fuller than average to the emptiest group.
struct Shift {
  uint32_t source;
  uint32_t target;
  /// How many bytes can move before either group reaches its fair share.
  uint64_t bytes;
  /// The size of the largest object worth moving. A larger one would not improve the balance.
  uint64_t largest_object;
  /// How many bytes the source has beyond its fair share.
  uint64_t excess = 0;
};

/// Returns a shift for each group that exceeds its fair share by at least the fraction `tolerance`
/// of its bytes, largest excess first. Shares are proportional to capacity, which is the bytes that
/// a group stores plus the bytes that it can add before its fullest node is full.
std::vector<Shift> shifts_for(const State& state, const MembershipView& members, double tolerance);

/// Where groups are bounded, returns a shift for each group that is more than twice as large as it
/// should be, such as one from before --slot-size. The target is 0 if no group has room.
std::vector<Shift> shifts_to_split(const Disks& disks);

/// Fails unless the remaining groups have enough free space for the objects of all draining groups.
Result<> check_space_to_drain(const State& state, const MembershipView& members);

}  // namespace mendcast::controller
