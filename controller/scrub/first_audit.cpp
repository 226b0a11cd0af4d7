#include "controller/scrub/first_audit.h"

#include <algorithm>

#include "common/io/coroutine.h"

namespace mendcast::controller {
namespace {

// Reads one node's list of the shards in one slot, in order of write id.
struct ShardList {
  ShardLocation location;
  pb::InventoryPage page;
  int next = 0;
  bool has_more = true;

  // Skips the ids before `write`. Returns false if that takes another page.
  bool seek(const Id& write) {
    while (next < page.writes_size() && page.writes(next) < write) ++next;
    return next < page.writes_size() || !has_more;
  }
  bool is_at(const Id& write) const {
    return next < page.writes_size() && page.writes(next) == write;
  }

  void fetch(NodeClient& nodes, uint32_t group, std::stop_token stop) {
    pb::NodeRequest request;
    *request.mutable_inventory()->mutable_slot_generation() =
        make_slot_generation(group, location.slot, location.generation);
    if (!page.writes().empty()) request.mutable_inventory()->set_after(*page.writes().rbegin());
    Result<pb::InventoryPage> fetched =
        nodes.ask<pb::InventoryPage>(location.node, request, std::move(stop));
    page = fetched ? *std::move(fetched) : pb::InventoryPage();
    next = 0;
    has_more = page.more() && !page.writes().empty();
  }
};

// The nodes fetch their pages at the same time.
Result<ShardLocations> locations_of(const Id& write, std::vector<ShardList>& lists,
                                    NodeClient& nodes, uint32_t group, std::stop_token stop) {
  std::vector<io::Coroutine> fetches;
  for (ShardList& list : lists) {
    if (list.seek(write)) continue;
    fetches.push_back(TRY(io::Coroutine::start([&, behind = &list] {
      while (!behind->seek(write)) behind->fetch(nodes, group, stop);
    })));
  }
  for (const io::Coroutine& fetch : fetches) fetch.join();
  ShardLocations locations;
  for (const ShardList& list : lists) {
    if (list.is_at(write)) locations.insert(list.location);
  }
  return locations;
}

}  // namespace

bool has_unlocated_writes(const Group& group) {
  return std::ranges::any_of(
      group.placements, [](const auto& entry) { return entry.second.shard_locations.empty(); });
}

Result<> locate_shards(Catalog& catalog, NodeClient& nodes, uint32_t group_id,
                       const std::vector<Id>& holders, std::stop_token stop) {
  const Snapshot state = catalog.state();
  const Group& group = state->group(group_id);
  std::vector<ShardList> lists;
  for (const ShardLocation& location : group.wanted()) {
    if (std::ranges::count(holders, location.node) > 0) lists.push_back({location});
  }
  for (const auto& [id, placement] : group.placements) {
    if (!placement.shard_locations.empty()) continue;
    for (Id after; !stop.stop_requested();) {
      const std::vector<pb::Write> writes =
          TRY(catalog.writes_in(group_id, id, after, limits::page_entries));
      if (writes.empty()) break;
      after = writes.back().id();
      std::vector<ShardLocations> found;
      found.reserve(writes.size());
      for (const pb::Write& write : writes)
        found.push_back(TRY(locations_of(write.id(), lists, nodes, group_id, stop)));
      TRY(catalog.update([&](Transaction& change) -> Result<> {
        for (size_t i = 0; i < writes.size(); ++i) {
          const auto known = TRY(change.shard_locations_of(group_id, writes[i].id()));
          if (known && known->empty() && !found[i].empty()) TRY(change.place(writes[i], found[i]));
        }
        return {};
      }));
    }
  }
  return {};
}

}  // namespace mendcast::controller
