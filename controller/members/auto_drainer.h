// Starts drains automatically, in two cases: to spread a group over more hosts while it is still
// empty, and to replace a holder that has long lacked the free space for its missing shards. If the
// successor in a drain lacks the space, another successor is chosen.
#pragma once

#include "controller/members/slot_assigner.h"

namespace mendcast::controller {

/// Not thread-safe.
class AutoDrainer {
 public:
  AutoDrainer(const Catalog& catalog, const Membership& membership, SlotAssigner& assigner,
              Duration fail_after)
      : catalog_(catalog), membership_(membership), assigner_(assigner), fail_after_(fail_after) {}

  /// Starts at most one drain. `elapsed` is the time since the last call.
  Result<> sweep(Duration elapsed);

 private:
  const Catalog& catalog_;
  const Membership& membership_;
  SlotAssigner& assigner_;
  const Duration fail_after_;
  std::map<Id, Duration> without_space_for_;
};

}  // namespace mendcast::controller
