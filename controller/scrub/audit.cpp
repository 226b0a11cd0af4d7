#include "controller/scrub/audit.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

struct Differences {
  std::vector<Id> unlisted;   // claimed, but not on the node
  std::vector<Id> unclaimed;  // on the node, but not claimed
};

// Compares one page of the node's listing, which covers the ids after `after`.
Result<Differences> compare(Catalog& catalog, uint32_t group, const ShardLocation& shard_location,
                            Id after, const pb::InventoryPage& page) {
  Differences found;
  for (;;) {
    const auto known = TRY(catalog.whereabouts(group, after, limits::page_entries));
    if (known.empty()) return found;
    for (const auto& [write, shard_locations] : known) {
      if (page.more() && write > *page.writes().rbegin()) return found;
      const bool claimed = shard_locations.contains(shard_location) ||
                           shard_locations.contains(shard_location.as_damaged());
      const bool listed = std::ranges::binary_search(page.writes(), write);
      if (claimed != listed) (claimed ? found.unlisted : found.unclaimed).push_back(write);
    }
    after = known.back().write;
  }
}

template <typename Visit>
Result<> in_pages(const std::vector<Id>& writes, Visit visit) {
  for (size_t first = 0; first < writes.size(); first += limits::page_entries) {
    TRY(visit(std::vector(writes.begin() + first,
                          writes.begin() + std::min(writes.size(), first + limits::page_entries))));
  }
  return {};
}

Result<> audit_slot_generation(Catalog& catalog, NodeClient& nodes, ShardChecker& checker,
                               uint32_t group, const ShardLocation& shard_location,
                               std::stop_token stop) {
  pb::NodeRequest request;
  *request.mutable_inventory()->mutable_slot_generation() =
      make_slot_generation(group, shard_location.slot, shard_location.generation);
  for (;;) {
    const auto page = TRY(nodes.ask<pb::InventoryPage>(shard_location.node, request, stop));
    const Differences found =
        TRY(compare(catalog, group, shard_location, request.inventory().after(), page));
    // A put may have committed since the listing was made, so the node looks again.
    TRY(in_pages(found.unlisted, [&](const std::vector<Id>& writes) -> Result<> {
      checker.keep_for_report(TRY(checker.check(group, shard_location, writes, 0, stop)).findings);
      return {};
    }));
    TRY(in_pages(found.unclaimed, [&](const std::vector<Id>& writes) {
      return catalog.update([&](Transaction& change) -> Result<> {
        for (const Id& write : writes)
          TRY(change.update_locations(group, write, {shard_location}, {}));
        return {};
      });
    }));
    if (!page.more() || page.writes().empty()) return {};
    request.mutable_inventory()->set_after(*page.writes().rbegin());
  }
}

// Both sides' digests go into one, which is zero where they agree.
std::map<ShardLocation, std::string> differences(const Group& group, const Id& node,
                                                 const pb::InventoryPage& summary) {
  std::map<ShardLocation, std::string> digests;
  for (const pb::InventoryPage::Summary& held : summary.slot_generations())
    xor_into(digests[{held.slot_generation().slot(), held.slot_generation().generation(), node}],
             held.digest());
  for (const auto& [id, placement] : group.placements) {
    for (const ShardLocation& shard_location : placement.shard_locations) {
      if (shard_location.node == node)
        xor_into(digests[shard_location.as_damaged(false)], placement.digest);
    }
  }
  std::erase_if(digests,
                [](const auto& entry) { return entry.second == std::string(id_bytes, '\0'); });
  return digests;
}

}  // namespace

Result<> audit(Catalog& catalog, NodeClient& nodes, ShardChecker& checker, uint32_t group_id,
               const Id& node, std::stop_token stop) {
  pb::NodeRequest request;
  request.mutable_inventory()->mutable_slot_generation()->set_group(group_id);
  const auto summary = TRY(nodes.ask<pb::InventoryPage>(node, request, stop));

  for (const auto& [shard_location, digest] :
       differences(catalog.state()->group(group_id), node, summary)) {
    if (TRY(catalog.store().get(keys::rows(
            make_slot_generation(group_id, shard_location.slot, shard_location.generation)))))
      TRY(audit_slot_generation(catalog, nodes, checker, group_id, shard_location, stop));
  }
  checker.note_no_orphans(group_id, node);
  if (!differences(catalog.state()->group(group_id), node, summary).empty())
    TRY(checker.check_orphans(group_id, node, OrphanAction::count, stop));
  return {};
}

}  // namespace mendcast::controller
