// Starts drains automatically, in two cases: to spread a group over more hosts while it is still
// empty, and to replace a holder that has long lacked the free space for its missing shards. If the
// successor in a drain lacks the space, another successor is chosen.
#pragma once

#include "controller/placement/slot_assigner.h"

namespace mendcast::controller {

/// Not thread-safe.
class AutoDrainer {
 public:
  AutoDrainer(const Catalog& catalog, const Membership& membership, SlotAssigner& assigner)
      : catalog_(catalog), membership_(membership), assigner_(assigner) {}

  /// `elapsed` is the time since the last call.
  Result<> sweep(Duration elapsed, Duration fail_after);

 private:
  std::optional<SlotMove> relieve_full_disk(const State& state, const Disks& disks,
                                            Duration elapsed, Duration fail_after);

  const Catalog& catalog_;
  const Membership& membership_;
  SlotAssigner& assigner_;

  std::map<Id, Duration> without_space_for_;
};

}  // namespace mendcast::controller
