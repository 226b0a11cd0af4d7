#include "controller/history/retirement.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

Result<uint32_t> first_open_group(const State& state) {
  for (const auto& [id, group] : state.groups) {
    if (!group.record.draining() && !group.record.forming()) return id;
  }
  return fail(ErrorKind::unavailable, "no other group is open; add one");
}

}  // namespace

Result<> close_group(Transaction& change, uint32_t group) {
  const Group& target = change.state().group(group);
  bool is_empty = target.is_empty();
  TRY(for_each(change.store(), keys::pending, [&](const kv::Entry& entry) -> Result<> {
    is_empty &= TRY(parse<pb::Write>(entry.value)).group() != group;
    return {};
  }));
  if (!is_empty || !target.record.draining() || target.record.closed()) return {};
  change.edit_group(group).set_closed(true);
  change.touch_all();
  return {};
}

Result<> carry_tombstones(Catalog& catalog, uint32_t group) {
  return catalog.update_each(keys::tombstones(group),
                             [](Transaction& change, const kv::Entry& index) -> Result<> {
                               const auto entry = TRY(load<pb::LedgerEntry>(change, index.value));
                               if (!entry || entry->write().object().name().empty()) return {};
                               pb::Write tombstone = entry->write();
                               tombstone.set_group(TRY(first_open_group(change.state())));
                               if (TRY(change.get(keys::write(tombstone.group(), tombstone.id()))))
                                 return {};
                               tombstone.set_moved_at(change.next_sequence());
                               return change.append(std::move(tombstone));
                             });
}

Result<> retire_group(Transaction& change, uint32_t group) {
  const State& state = change.state();
  TRY(first_open_group(state));
  if (!state.group(group).is_empty())
    return fail(ErrorKind::unavailable, "a recovery has found more objects in the group");
  pb::ClusterRecord& cluster = change.edit_cluster();
  if (state.has_left_out()) {
    const pb::GroupRecord& record = state.group(group).record;
    pb::LeftOut::Retired& known = (*cluster.mutable_left_out()->mutable_retired())[group];
    known.set_forced_epoch(cluster.forced_epoch());
    known.set_forced_after(std::max(record.forced_after(), record.purged_through()));
  }
  change.erase_group(group);
  *cluster.mutable_code() = state.groups.begin()->second.layout.code();
  record_retirement(change, group);
  return {};
}

void record_retirement(Transaction& change, uint32_t group) {
  pb::ClusterRecord& cluster = change.edit_cluster();
  (*cluster.mutable_retired_groups())[group] = cluster.epoch();
  cluster.set_retired_at(change.next_sequence());
  change.touch_all();
}

}  // namespace mendcast::controller
