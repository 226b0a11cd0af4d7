#include "controller/scrub/orphans.h"

namespace mendcast::controller {
namespace {

// Returns the writes in `page` whose shards are orphans. A put in progress is never mistaken for
// one: it is registered before it sends any shard, and the catalog is read after the node has
// listed its shards.
Result<std::vector<Id>> orphans_among(const Catalog& catalog,
                                      const pb::SlotGeneration& slot_generation,
                                      const pb::InventoryPage& page) {
  const Snapshot state = catalog.state();
  if (state->cluster.retired_groups().contains(slot_generation.group()))
    return std::vector<Id>(page.writes().begin(), page.writes().end());
  const std::unique_ptr<kv::Reader> snapshot = TRY(catalog.view());
  const bool is_known_slot_generation = TRY(snapshot->get(keys::rows(slot_generation))).has_value();
  const int n = state->group(slot_generation.group()).code.n;
  std::vector<Id> orphans;
  for (const Id& write : page.writes()) {
    if (TRY(snapshot->get(keys::pending + write))) continue;
    if (TRY(snapshot->get(keys::write(slot_generation.group(), write)))) {
      // The write exists, but its slot generation may come from a round that a recovery did not
      // find. Such a shard becomes an orphan once the write has all n of its shards.
      if (is_known_slot_generation) continue;
      const auto id = TRY(
          snapshot->get(keys::in_group(keys::write_locations, slot_generation.group()) + write));
      const auto placement = TRY(load<pb::Placement>(
          *snapshot, keys::placements(slot_generation.group()) + id.value_or("")));
      if (!placement || placement->shard_locations_size() < n) continue;
    }
    orphans.push_back(write);
  }
  return orphans;
}

}  // namespace

Result<uint64_t> find_orphans(const Catalog& catalog, NodeClient& nodes, uint32_t group,
                              const Id& node, OrphanAction action, std::stop_token stop) {
  pb::NodeRequest listing;
  listing.mutable_inventory()->mutable_slot_generation()->set_group(group);
  const auto summary = TRY(nodes.ask<pb::InventoryPage>(node, listing, stop));
  uint64_t found = 0;
  for (const pb::InventoryPage::Summary& held : summary.slot_generations()) {
    *listing.mutable_inventory()->mutable_slot_generation() = held.slot_generation();
    listing.mutable_inventory()->clear_after();
    for (bool more = true; more;) {
      const auto page = TRY(nodes.ask<pb::InventoryPage>(node, listing, stop));
      const std::vector<Id> orphans = TRY(orphans_among(catalog, held.slot_generation(), page));
      found += orphans.size();
      if (action == OrphanAction::remove && !orphans.empty()) {
        pb::NodeRequest drop_request;
        *drop_request.mutable_epoch() = catalog.state()->epoch();
        *drop_request.mutable_drop()->mutable_slot_generation() = held.slot_generation();
        drop_request.mutable_drop()->mutable_writes()->Add(orphans.begin(), orphans.end());
        TRY(nodes.ask<pb::Empty>(node, drop_request, stop));
      }
      more = page.more() && !page.writes().empty();
      if (more) listing.mutable_inventory()->set_after(*page.writes().rbegin());
    }
  }
  return found;
}

}  // namespace mendcast::controller
