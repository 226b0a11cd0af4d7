#include "controller/repair/retired_shards.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

Result<> free_shards(Catalog& catalog, NodeClient& nodes, uint32_t group_id, const Id& placement,
                     const Holding& holding, std::stop_token stop) {
  for (Id after;;) {
    const std::vector<pb::Write> writes =
        TRY(catalog.writes_in(group_id, placement, after, limits::page_entries));
    if (writes.empty()) return {};
    after = writes.back().id();
    pb::NodeRequest request;
    *request.mutable_epoch() = catalog.state()->epoch();
    *request.mutable_drop()->mutable_seat() = make_seat(group_id, holding.slot, holding.generation);
    for (const pb::Write& write : writes) request.mutable_drop()->add_writes(write.id());
    if (catalog.state()->nodes.contains(holding.node))
      TRY(nodes.ask<pb::Empty>(holding.node, request, stop));
    TRY(catalog.update([&](Transaction& change) -> Result<> {
      for (const pb::Write& write : writes) TRY(change.amend(group_id, write.id(), {}, {holding}));
      return {};
    }));
  }
}

}  // namespace

Result<> free_retired_shards(Catalog& catalog, const Membership& membership, NodeClient& nodes,
                             uint32_t group_id, const Activity& activity, std::stop_token stop) {
  const Snapshot state = catalog.state();
  const Group& group = state->group(group_id);
  if (!group.layout.previous().empty()) return {};  // a recovery might yet find the old holders
  const MembershipView members = membership.view();
  for (const auto& [id, placement] : group.placements) {
    const auto is_sure = [&, &holdings = placement.holdings](const Holding& holding) {
      return holdings.contains(holding) && members.is_well(holding.node) &&
             activity.is_audited(holding.node, members);
    };
    if (!std::ranges::all_of(group.wanted(), is_sure)) continue;
    const auto retired = std::ranges::find_if(placement.holdings, [&](const Holding& holding) {
      return group.is_retired(holding) &&
             (members.is_well(holding.node) || !state->nodes.contains(holding.node));
    });
    if (retired != placement.holdings.end())
      TRY(free_shards(catalog, nodes, group_id, id, *retired, stop));
  }
  return {};
}

}  // namespace mendcast::controller
