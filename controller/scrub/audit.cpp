#include "controller/scrub/audit.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

struct Differences {
  std::vector<Id> unlisted;   // claimed, but not on the node
  std::vector<Id> unclaimed;  // on the node, but not claimed
};

// Compares one page of the node's listing, which covers the ids after `after`.
Result<Differences> compare(Catalog& catalog, uint32_t group, const Holding& holding, Id after,
                            const pb::InventoryPage& page) {
  Differences found;
  for (;;) {
    const auto known = TRY(catalog.whereabouts(group, after, limits::page_entries));
    if (known.empty()) return found;
    for (const auto& [write, holdings] : known) {
      if (page.more() && write > *page.writes().rbegin()) return found;
      const bool claimed = holdings.contains(holding) || holdings.contains(holding.as_damaged());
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

Result<> audit_seat(Catalog& catalog, NodeClient& nodes, ShardChecker& checker, uint32_t group,
                    const Holding& holding, std::stop_token stop) {
  pb::NodeRequest request;
  *request.mutable_inventory()->mutable_seat() = make_seat(group, holding.slot, holding.generation);
  for (;;) {
    const auto page = TRY(nodes.ask<pb::InventoryPage>(holding.node, request, stop));
    const Differences found =
        TRY(compare(catalog, group, holding, request.inventory().after(), page));
    // A put may have committed since the listing was made, so the node looks again.
    TRY(in_pages(found.unlisted, [&](const std::vector<Id>& writes) -> Result<> {
      checker.keep_for_report(TRY(checker.check(group, holding, writes, 0, stop)).findings);
      return {};
    }));
    TRY(in_pages(found.unclaimed, [&](const std::vector<Id>& writes) {
      return catalog.update([&](Transaction& change) -> Result<> {
        for (const Id& write : writes) TRY(change.amend(group, write, {holding}, {}));
        return {};
      });
    }));
    if (!page.more() || page.writes().empty()) return {};
    request.mutable_inventory()->set_after(*page.writes().rbegin());
  }
}

// Both sides' digests go into one, which is zero where they agree.
std::map<Holding, std::string> differences(const Group& group, const Id& node,
                                           const pb::InventoryPage& summary) {
  std::map<Holding, std::string> digests;
  for (const pb::InventoryPage::Summary& held : summary.seats())
    toggle(digests[{held.seat().slot(), held.seat().generation(), node}], held.digest());
  for (const auto& [id, placement] : group.placements) {
    for (const Holding& holding : placement.holdings) {
      if (holding.node == node) toggle(digests[holding.as_damaged(false)], placement.digest);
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
  request.mutable_inventory()->mutable_seat()->set_group(group_id);
  const auto summary = TRY(nodes.ask<pb::InventoryPage>(node, request, stop));

  for (const auto& [holding, digest] :
       differences(catalog.state()->group(group_id), node, summary)) {
    if (TRY(catalog.store().get(keys::rows(make_seat(group_id, holding.slot, holding.generation)))))
      TRY(audit_seat(catalog, nodes, checker, group_id, holding, stop));
  }
  checker.note_no_orphans(group_id, node);
  if (!differences(catalog.state()->group(group_id), node, summary).empty())
    TRY(checker.check_orphans(group_id, node, OrphanAction::count, stop));
  return {};
}

}  // namespace mendcast::controller
