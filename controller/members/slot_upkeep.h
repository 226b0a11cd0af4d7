// Drains that nobody has to ask for: while a group is empty, to spread it over more hosts, and from
// a holder that has long had no room for the shards that it lacks. A successor that has none is
// followed by another.
#pragma once

#include "controller/members/slot_assigner.h"

namespace mendcast::controller {

/// One thread.
class SlotUpkeep {
 public:
  SlotUpkeep(const Catalog& catalog, const Membership& membership, SlotAssigner& assigner,
             Duration fail_after)
      : catalog_(catalog), membership_(membership), assigner_(assigner), fail_after_(fail_after) {}

  /// `elapsed` is as in Membership.
  Result<> sweep(Duration elapsed);

 private:
  const Catalog& catalog_;
  const Membership& membership_;
  SlotAssigner& assigner_;
  const Duration fail_after_;
  std::map<Id, Duration> without_space_for_;
};

}  // namespace mendcast::controller
