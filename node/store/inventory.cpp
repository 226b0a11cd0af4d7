#include "node/store/inventory.h"

#include <algorithm>

#include "common/base/error.h"
#include "common/base/limits.h"

namespace mendcast::node {

Result<pb::InventoryPage> Inventory::page(const std::string& slot_generation, const Id& after,
                                          const std::function<Result<>(const Visit&)>& for_each) {
  std::shared_ptr<const Listing> listing =
      listings_.with([&](auto& all) { return all[slot_generation]; });
  if (after.empty() || !listing) {
    Listing fresh;
    TRY(for_each([&](const Id& write) { std::ranges::copy(write, fresh.emplace_back().begin()); }));
    std::ranges::sort(fresh);
    fresh.erase(std::unique(fresh.begin(), fresh.end()), fresh.end());
    listing = std::make_shared<const Listing>(std::move(fresh));
  }
  pb::InventoryPage found;
  auto next = std::ranges::partition_point(
      *listing, [&](const auto& write) { return text_of(write) <= after; });
  for (size_t remaining = limits::inventory_page_entries; remaining > 0 && next != listing->end();
       --remaining)
    found.add_writes(Id(text_of(*next++)));
  found.set_more(next != listing->end());
  listings_.with([&](auto& all) { all[slot_generation] = found.more() ? listing : nullptr; });
  return found;
}

}  // namespace mendcast::node
