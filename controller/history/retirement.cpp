#include "controller/history/retirement.h"

#include <algorithm>

namespace mendcast::controller {

Result<> close_group(Transaction& change, uint32_t group) {
  const Group& target = change.state().group(group);
  bool is_empty = target.placements.empty();
  TRY(for_each(change.store(), keys::pending, [&](const kv::Entry& entry) -> Result<> {
    is_empty &= TRY(parse<pb::Write>(entry.value)).group() != group;
    return {};
  }));
  if (!is_empty || !target.record.draining() || target.record.closed()) return {};
  change.edit_group(group).set_closed(true);
  change.touch_all();
  return {};
}

Result<bool> has_needed_tombstones(kv::Reader& store, const Group& group) {
  return has_superseded_through(store, group.record.last_removal());
}

Result<> retire_group(Transaction& change, uint32_t group) {
  const auto& groups = change.state().groups;
  if (std::ranges::none_of(groups, [](const auto& other) {
        return !other.second.record.draining() && !other.second.record.forming();
      }))
    return fail(ErrorKind::unavailable, "no other group is open; add one");
  if (!change.state().group(group).placements.empty())
    return fail(ErrorKind::unavailable, "a recovery has found more objects in the group");
  change.erase_group(group);
  pb::ClusterRecord& cluster = change.edit_cluster();
  (*cluster.mutable_retired_groups())[group] = cluster.epoch();
  cluster.set_retired_at(change.next_sequence());
  *cluster.mutable_code() = groups.begin()->second.layout.code();
  change.touch_all();
  return {};
}

}  // namespace mendcast::controller
