// Where nodes are shared between groups, the free space on all disks takes the place of spare
// disks. A lost node's slots must then fit into that space, each on a disk that is not in its
// group.
#pragma once

#include "controller/placement/disks.h"

namespace mendcast::controller {

int largest_r(const Disks& disks);

/// Returns the number of lost nodes for which spare space is kept. That is r, unless there are
/// fewer disks beyond the n largest. A disk of less than about half their size counts only in part,
/// or adding one small disk to n large ones would limit all of them to its size.
int losses_to_cover(const Disks& disks);

/// Returns true if the slots of any `losses` nodes would fit on the other disks. A slot that has no
/// disk to go to, because there are too few nodes, is not counted.
///
/// This is a bin packing problem, so the answer is an estimate. In a large cluster, only the losses
/// of the largest disks, and of those that hold the largest slots, are tried.
bool has_spare_space(const Disks& disks, int losses);

/// Returns how many more nodes could be replaced now, up to the largest r of any group. Without
/// shared nodes, returns the number of spares.
int replaceable_nodes(const Disks& disks);

/// Chooses a disk among `spares` for as many of the group's `slots` as it can, in the order of
/// `slots`. The choice leaves room for the other slots of the nodes that are away or drained.
std::vector<size_t> choose_replacements(const Disks& disks, const GroupSlots& group,
                                        const std::vector<int>& slots,
                                        const std::vector<size_t>& spares);

/// Keeps puts from using up the spare space. Not thread-safe.
class SpareSpace {
 public:
  /// Returns Disks::slot_limit, as of at most a second ago.
  uint64_t slot_limit(const State& state, const MembershipView& members, Time now);

  /// Fails with `no_space` if the loss of r nodes could not be repaired after each group's slots
  /// have grown by what is `reserved` for it. `group` is the one that is about to grow.
  Result<> check(const State& state, const MembershipView& members, uint32_t group,
                 const std::map<uint32_t, DiskSpace>& reserved, Time now);

 private:
  Time expires_at_;
  int64_t slot_limit_ = 0;
  // The slot size up to which each group may grow without another check.
  std::map<uint32_t, int64_t> allowed_;
};

}  // namespace mendcast::controller
