#include "controller/history/protocol_changes.h"

namespace mendcast::controller {

void record_forced_start(Transaction& change) {
  change.edit_cluster().set_forced_epoch(change.state().cluster.epoch());
  for (const auto& [id, group] : change.state().groups) {
    const pb::GroupRecord& record = group.record;
    if (record.forced_after() > 0) continue;
    // The entries that a recovery has appended itself are on no replica, so they must not count.
    uint64_t known = record.sequence();
    if (known == record.recovered_through() && !record.merged().empty()) {
      known = 0;
      for (const auto& [term, sequence] : record.merged()) known = std::max(known, sequence);
    }
    change.edit_group(id).set_forced_after(known);
  }
}

Result<> establish(Transaction& change, Proof proof) {
  pb::ClusterRecord& cluster = change.edit_cluster();
  if (proof == Proof::forced) {
    record_forced_start(change);
    // A missing node may have committed these puts. Aborting them would delete their shards.
    TRY(for_each(change.store(), keys::pending, [&](const kv::Entry& entry) {
      change.erase(entry.key);
      return Result<>();
    }));
  }
  if (proof == Proof::complete) cluster.set_settled_epoch(cluster.epoch());
  cluster.set_established_epoch(cluster.epoch());
  for (const auto& [id, group] : change.state().groups) {
    change.touch(id);
    if (proof == Proof::forced) TRY(finish_holder_change(change, id, group.layout));
  }
  return {};
}

Result<> finish_holder_change(Transaction& change, uint32_t group, const pb::Layout& seen) {
  pb::Layout layout = change.state().group(group).layout;
  if (layout.previous().empty() || layout.SerializeAsString() != seen.SerializeAsString())
    return {};
  layout.clear_previous();
  return change.set_layout(group, layout);
}

Result<> create_group(Transaction& change, uint32_t group, const pb::Layout& layout,
                      const std::map<int, Matrix>& rows) {
  change.edit_cluster().set_last_group(group);
  change.edit_group(group).set_founding_epoch(change.state().cluster.epoch());
  change.edit_group(group).set_forming(true);
  return change.set_layout(group, layout, rows);
}

void publish_group(Transaction& change, uint32_t group) {
  change.edit_group(group).set_listed_at(change.next_sequence());
  change.touch_all();
}

void open_group(Transaction& change, uint32_t group) {
  change.edit_group(group).set_forming(false);
  change.touch(group);
}

Result<> add_follower(Transaction& change, uint32_t group, const Id& node) {
  pb::Layout layout = change.state().group(group).layout;
  if (!change.state().nodes.contains(node) || change.state().group(group).is_followed_by(node))
    return {};
  layout.add_followers(node);
  return change.set_layout(group, layout);
}

}  // namespace mendcast::controller
