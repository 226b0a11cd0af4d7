#include "controller/members/slot_upkeep.h"

#include <algorithm>

#include "controller/members/disk_space.h"
#include "controller/members/spares.h"

namespace mendcast::controller {

Result<> SlotUpkeep::sweep(Duration elapsed) {
  const Snapshot state = catalog_.state();
  const MembershipView members = membership_.view();
  std::map<Id, Duration> before = std::exchange(without_space_for_, {});
  std::vector<Id> leaving;
  for (const auto& [id, group] : state->groups) {
    const std::vector<Id> spares = spares_for(*state, members, group);
    const bool is_draining = std::ssize(group.wanted()) > group.code.n;
    for (const ShardLocation& taker : group.wanted()) {
      if (!members.is_healthy(taker.node) ||
          members[taker.node].free_space.holds(space_needed(group, taker)))
        continue;
      const Duration lasted = without_space_for_[taker.node] = before[taker.node] + elapsed;
      if (!spares.empty() && lasted >= std::max(fail_after_, rejoin_time) &&
          (!is_draining || !group.is_current(taker)))
        leaving.push_back(group.current(taker.slot).node);
    }
    // A put that is under way needs the holders of its ticket.
    if (spares.empty() || is_draining || group.record.draining() || !group.placements.empty() ||
        !TRY(catalog_.store().scan(keys::pending, "", 1)).empty())
      continue;
    if (const auto handover = better_host(*state, members, group.holders(), spares))
      leaving.push_back(handover->holder);
  }
  if (!leaving.empty()) TRY(assigner_.start_drain(state->node(leaving[0]).name()));
  return {};
}

}  // namespace mendcast::controller
