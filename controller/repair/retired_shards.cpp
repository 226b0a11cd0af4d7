#include "controller/repair/retired_shards.h"

#include <algorithm>

#include "controller/members/disk_space.h"

namespace mendcast::controller {
namespace {

// `confirmed` are the placement's wanted shards that are known to be on healthy nodes.
bool is_dispensable(const State& state, const Group& group, const Member& member,
                    const ShardLocation& shard, const ShardLocations& confirmed) {
  if (group.is_copied(shard, confirmed)) return true;
  const std::optional<State::AssignedSlot> assigned = state.slot_of(shard.node);
  if (confirmed.size() == group.wanted().size()) {
    const bool was_drained = shard.generation == group.current(shard.slot).generation;
    return assigned || was_drained || shard.damaged || !state.nodes.contains(shard.node) ||
           is_full(member.free_space);
  }
  // A repair that waits for the space must not be held up by the shards that it replaces.
  if (!assigned || std::ranges::count_if(confirmed, [&](const auto& one) {
                     return group.is_current(one);
                   }) < group.code.k)
    return false;
  const Group& joined = state.group(assigned->group);
  ShardLocation wanted = joined.current(assigned->slot);
  wanted.node = shard.node;
  return !member.free_space.holds(space_needed(joined, wanted)) &&
         (joined.id != group.id || !group.is_original_of(shard, wanted));
}

}  // namespace

Result<> free_retired_shards(Catalog& catalog, NodeClient& nodes, uint32_t group_id,
                             const action::Free& shards, std::stop_token stop) {
  const ShardLocation& shard = shards.shard;
  for (Id after;;) {
    const std::vector<pb::Write> writes =
        TRY(catalog.writes_in(group_id, shards.placement, after, limits::page_entries));
    if (writes.empty()) return {};
    after = writes.back().id();
    pb::NodeRequest request;
    *request.mutable_epoch() = catalog.state()->epoch();
    *request.mutable_drop()->mutable_slot_generation() =
        make_slot_generation(group_id, shard.slot, shard.generation);
    for (const pb::Write& write : writes) request.mutable_drop()->add_writes(write.id());
    if (catalog.state()->nodes.contains(shard.node))
      TRY(nodes.ask<pb::Empty>(shard.node, request, stop));
    TRY(catalog.update([&](Transaction& change) -> Result<> {
      for (const pb::Write& write : writes)
        TRY(change.update_locations(group_id, write.id(), {}, {shard}));
      return {};
    }));
  }
}

std::optional<action::Free> shards_to_free(const State& state, const Group& group,
                                           const MembershipView& members,
                                           const Activity& activity) {
  // Until the change of holders is durable, a recovery could return to the previous holders.
  if (!group.layout.previous().empty()) return std::nullopt;
  for (const auto& [id, placement] : group.placements) {
    std::optional<ShardLocations> confirmed;
    for (const ShardLocation& shard : placement.shard_locations) {
      if (!group.is_retired(shard) ||
          (!members.is_healthy(shard.node) && state.nodes.contains(shard.node)))
        continue;
      if (!confirmed) {
        confirmed = placement.shard_locations;
        std::erase_if(*confirmed, [&](const ShardLocation& one) {
          return one.damaged || group.is_retired(one) || !members.is_healthy(one.node) ||
                 !activity.is_audited(one.node, members);
        });
      }
      if (is_dispensable(state, group, members[shard.node], shard, *confirmed))
        return action::Free{id, shard};
    }
  }
  return std::nullopt;
}

}  // namespace mendcast::controller
