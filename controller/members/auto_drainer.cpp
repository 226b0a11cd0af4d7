#include "controller/members/auto_drainer.h"

#include <algorithm>

#include "controller/members/disk_space.h"
#include "controller/members/spares.h"

namespace mendcast::controller {

Result<> AutoDrainer::sweep(Duration elapsed) {
  const Snapshot state = catalog_.state();
  const MembershipView members = membership_.view();
  std::map<Id, Duration> before = std::exchange(without_space_for_, {});
  std::vector<Id> to_drain;
  for (const auto& [id, group] : state->groups) {
    const std::vector<Id> spares = spares_for(*state, members, group);
    const bool is_draining = std::ssize(group.wanted()) > group.code.n;
    for (const ShardLocation& target : group.wanted()) {
      if (!members.is_healthy(target.node) ||
          usable_space(*state, members, target.node).holds(space_needed(group, target)))
        continue;
      const Duration short_for = without_space_for_[target.node] = before[target.node] + elapsed;
      if (!spares.empty() && short_for >= std::max(fail_after_, rejoin_time) &&
          (!is_draining || !group.is_current(target)))
        to_drain.push_back(group.current(target.slot).node);
    }
    // Holders are not changed while a put is in progress, because it needs the nodes in its ticket.
    if (spares.empty() || is_draining || group.record.draining() || !group.placements.empty() ||
        !TRY(catalog_.store().scan(keys::pending, "", 1)).empty())
      continue;
    if (const auto handover = find_better_host(*state, members, group.holders(), spares))
      to_drain.push_back(handover->holder);
  }
  if (!to_drain.empty()) TRY(assigner_.start_drain(state->node(to_drain[0]).name()));
  return {};
}

}  // namespace mendcast::controller
