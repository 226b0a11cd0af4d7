#include "controller/repair/drain.h"

#include <algorithm>

#include "common/base/log.h"

namespace mendcast::controller {

std::optional<ShardLocation> drain_to_end(const Group& group, const MembershipView& members,
                                          const Activity& activity) {
  for (const ShardLocation& successor : group.wanted()) {
    if (group.is_current(successor)) continue;
    const ShardLocation holder = group.current(successor.slot);
    const bool has_all = std::ranges::none_of(group.placements, [&](const auto& entry) {
      // A damaged shard counts too, because its valid rows may be needed.
      const ShardLocations& locations = entry.second.shard_locations;
      return (locations.contains(holder) || locations.contains(holder.as_damaged())) &&
             !locations.contains(successor);
    });
    if (members[successor.node].has_failed() || (has_all && members.is_healthy(successor.node) &&
                                                 activity.is_audited(successor.node, members)))
      return successor;
  }
  return std::nullopt;
}

Result<> end_drain(Transaction& change, const Membership& membership, uint32_t group_id,
                   const Activity& activity) {
  const Group& group = change.state().group(group_id);
  const MembershipView members = membership.view();
  const std::optional<ShardLocation> successor = drain_to_end(group, members, activity);
  if (!successor) return {};
  const Id holder = group.current(successor->slot).node;
  const bool is_done = !members[successor->node].has_failed();
  log::info("the drain of {} to {} {}", change.state().node(holder).name(),
            change.state().node(successor->node).name(),
            is_done ? "is done" : "is cancelled, because the destination node has failed");
  pb::Layout layout = group.layout;
  if (is_done) layout.mutable_slots(successor->slot)->set_node(successor->node);
  layout.mutable_slots(successor->slot)->clear_successor();
  return change.set_layout(group_id, layout);
}

}  // namespace mendcast::controller
