#include "controller/repair/retired_shards.h"

#include <algorithm>

namespace mendcast::controller {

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
    const auto is_confirmed = [&, &shard_locations =
                                      placement.shard_locations](const ShardLocation& shard) {
      return shard_locations.contains(shard) && members.is_healthy(shard.node) &&
             activity.is_audited(shard.node, members);
    };
    if (!std::ranges::all_of(group.wanted(), is_confirmed)) continue;
    const auto retired =
        std::ranges::find_if(placement.shard_locations, [&](const ShardLocation& shard) {
          return group.is_retired(shard) &&
                 (members.is_healthy(shard.node) || !state.nodes.contains(shard.node));
        });
    if (retired != placement.shard_locations.end()) return action::Free{id, *retired};
  }
  return std::nullopt;
}

}  // namespace mendcast::controller
