#include "controller/scrub/audit.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

struct Differences {
  std::vector<Id> missing;     // in the catalog, but not on the node
  std::vector<Id> unrecorded;  // on the node, but not in the catalog
};

// Compares the catalog with one page of the node's inventory, which covers the ids after `after`.
Result<Differences> compare(Catalog& catalog, uint32_t group, const ShardLocation& shard, Id after,
                            const pb::InventoryPage& page) {
  Differences found;
  for (;;) {
    const auto known = TRY(catalog.write_locations(group, after, limits::page_entries));
    if (known.empty()) return found;
    for (const auto& [write, shard_locations] : known) {
      if (page.more() && write > *page.writes().rbegin()) return found;
      const bool in_catalog =
          shard_locations.contains(shard) || shard_locations.contains(shard.as_damaged());
      const bool on_node = std::ranges::binary_search(page.writes(), write);
      if (in_catalog != on_node) (in_catalog ? found.missing : found.unrecorded).push_back(write);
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
                               uint32_t group, const ShardLocation& shard,
                               const std::vector<ShardLocation>& counted, FoundWrites& totals,
                               std::stop_token stop) {
  pb::NodeRequest request;
  *request.mutable_inventory()->mutable_slot_generation() =
      make_slot_generation(group, shard.slot, shard.generation);
  for (;;) {
    const auto page = TRY(nodes.ask<pb::InventoryPage>(shard.node, request, stop));
    const Differences found =
        TRY(compare(catalog, group, shard, request.inventory().after(), page));
    // A put may have committed since the inventory was taken, so have the node check again.
    TRY(in_pages(found.missing, [&](const std::vector<Id>& writes) -> Result<> {
      checker.keep_for_report(TRY(checker.check(group, shard, writes, 0, stop)).findings);
      return {};
    }));
    TRY(in_pages(found.unrecorded, [&](const std::vector<Id>& writes) {
      return catalog.update([&](Transaction& change) -> Result<> {
        for (const Id& write : writes)
          TRY(add_found_shard(change, group, write, shard, counted, totals));
        return {};
      });
    }));
    if (!page.more() || page.writes().empty()) return {};
    request.mutable_inventory()->set_after(*page.writes().rbegin());
  }
}

// Returns the shard locations for which the node and the catalog disagree. The digests of both
// sides are XORed together, so they cancel out where the two agree.
std::map<ShardLocation, std::string> differences(const Group& group, const Id& node,
                                                 const pb::InventoryPage& summary) {
  std::map<ShardLocation, std::string> digests;
  for (const pb::InventoryPage::Summary& held : summary.slot_generations())
    xor_into(digests[{held.slot_generation().slot(), held.slot_generation().generation(), node}],
             held.digest());
  for (const auto& [id, placement] : group.placements) {
    for (const ShardLocation& shard : placement.shard_locations) {
      if (shard.node == node) xor_into(digests[shard.as_damaged(false)], placement.digest);
    }
  }
  std::erase_if(digests,
                [](const auto& entry) { return entry.second == std::string(id_bytes, '\0'); });
  return digests;
}

}  // namespace

Result<> add_found_shard(Transaction& change, uint32_t group, const Id& write,
                         const ShardLocation& shard, const std::vector<ShardLocation>& counted,
                         FoundWrites& found) {
  const auto is_counted = [&](const ShardLocation& location) {
    return std::ranges::count(counted, location.as_damaged(false)) > 0;
  };
  if (is_counted(shard)) {
    const std::optional<ShardLocations> before = TRY(change.shard_locations_of(group, write));
    const std::optional<pb::Write> record = TRY(load_write(change, keys::write(group, write)));
    if (before && record && std::ranges::none_of(*before, is_counted))
      found = {found.objects + 1, found.bytes + record->object().size()};
  }
  TRY(change.update_locations(group, write, {shard}, {}));
  return {};
}

Result<FoundWrites> audit(Catalog& catalog, NodeClient& nodes, ShardChecker& checker,
                          uint32_t group_id, const Id& node,
                          const std::vector<ShardLocation>& counted, std::stop_token stop) {
  FoundWrites found;
  pb::NodeRequest request;
  request.mutable_inventory()->mutable_slot_generation()->set_group(group_id);
  const auto summary = TRY(nodes.ask<pb::InventoryPage>(node, request, stop));

  for (const auto& [shard, digest] : differences(catalog.state()->group(group_id), node, summary)) {
    if (TRY(catalog.store().get(
            keys::rows(make_slot_generation(group_id, shard.slot, shard.generation)))))
      TRY(audit_slot_generation(catalog, nodes, checker, group_id, shard, counted, found, stop));
  }
  checker.note_no_orphans(group_id, node);
  if (!differences(catalog.state()->group(group_id), node, summary).empty())
    TRY(checker.check_orphans(group_id, node, OrphanAction::count, stop));
  return found;
}

}  // namespace mendcast::controller
