#include "controller/repair/drain.h"

#include <algorithm>

#include "common/base/log.h"

namespace mendcast::controller {

Result<> finish_drain(Catalog& catalog, Membership& membership, uint32_t group_id,
                      const Activity& activity) {
  if (const Snapshot state = catalog.state();
      std::ssize(state->group(group_id).wanted()) == state->group(group_id).code.n)
    return {};
  return catalog.update([&](Transaction& change) -> Result<> {
    const Group& group = change.state().group(group_id);
    const MembershipView members = membership.view();
    pb::Layout layout = group.layout;
    for (const ShardLocation& successor : group.wanted()) {
      if (group.is_current(successor)) continue;
      const ShardLocation holder = group.current(successor.slot);
      const bool has_all = std::ranges::none_of(group.placements, [&](const auto& entry) {
        // A damaged shard counts too, because its valid rows may be needed.
        const ShardLocations& shard_locations = entry.second.shard_locations;
        return (shard_locations.contains(holder) ||
                shard_locations.contains(holder.as_damaged())) &&
               !shard_locations.contains(successor);
      });
      const bool ready = has_all && members.is_healthy(successor.node) &&
                         activity.is_audited(successor.node, members);
      if (!ready && !members[successor.node].has_failed()) continue;
      log::info("the drain of {} to {} {}", change.state().node(holder.node).name(),
                change.state().node(successor.node).name(),
                ready ? "is done" : "is cancelled, because the destination node has failed");
      // The drain of an empty group is usually automatic, to spread the group over more hosts, so
      // it does not suggest that the node is about to be removed.
      if (ready && !group.placements.empty()) membership.note_drained(holder.node);
      if (ready) layout.mutable_slots(successor.slot)->set_node(successor.node);
      layout.mutable_slots(successor.slot)->clear_successor();
      return change.set_layout(group_id, layout);
    }
    return {};
  });
}

}  // namespace mendcast::controller
