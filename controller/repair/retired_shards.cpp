#include "controller/repair/retired_shards.h"

#include <algorithm>

#include "controller/placement/choice.h"

namespace mendcast::controller {
namespace {

// Where nodes are shared, puts must find space too, so retired shards are kept only while an eighth
// of the disk is free.
bool needs_space(const State& state, const MembershipView& members, const Id& node) {
  const ShardSpace space = shard_space_on(state, node);
  const DiskSpace& free_space = members[node].free_space;
  DiskSpace need = space.missing;
  if (members.policy.shares_nodes)
    need.bytes += (space.slots.bytes + space.retired.bytes + free_space.bytes) / 8;
  return !free_space.holds(need);
}

// `confirmed` are the placement's wanted shards that are known to be on healthy nodes.
bool is_dispensable(const State& state, const Group& group, const MembershipView& members,
                    const ShardLocation& shard, const ShardLocations& confirmed) {
  if (group.is_copied(shard, confirmed)) return true;
  const Id& node = shard.node;
  if (confirmed.size() == group.wanted().size()) {
    const bool was_drained = shard.generation == group.current(shard.slot).generation;
    return was_drained || shard.damaged || is_full(members[node].free_space) ||
           !is_free_to_join(state, members.policy, group, node) ||
           (state.has_slot(node) && needs_space(state, members, node));
  }
  // A repair that waits for the space must not be held up by the shards that it replaces.
  const std::optional<int> slot = group.slot_of(node);
  return std::ranges::count_if(confirmed, std::bind_front(&Group::is_current, &group)) >=
             group.code.k &&
         !(slot && group.is_original_of(shard, group.current(*slot))) &&
         !members[node].free_space.holds(shard_space_on(state, node).missing);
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
      if (is_dispensable(state, group, members, shard, *confirmed)) return action::Free{id, shard};
    }
  }
  return std::nullopt;
}

}  // namespace mendcast::controller
