#include "node/inventory.h"

#include <algorithm>

#include "common/base/error.h"
#include "common/base/limits.h"

namespace mendcast::node {

Result<> for_each_shard(const std::string& folder, const std::function<void(const Id&)>& visit) {
  if (!exists(folder)) return {};
  return list_directory(folder, [&](std::string_view name) {
    const std::optional<Id> write = from_hex(name);
    if (write && write->size() == id_bytes) visit(*write);
  });
}

Result<pb::InventoryPage> Inventory::page(const std::string& folder, const Id& after) {
  std::shared_ptr<const Listing> listing = listings_.with([&](auto& all) { return all[folder]; });
  if (after.empty() || !listing) {
    Listing fresh;
    TRY(for_each_shard(
        folder, [&](const Id& write) { std::ranges::copy(write, fresh.emplace_back().begin()); }));
    std::ranges::sort(fresh);
    listing = std::make_shared<const Listing>(std::move(fresh));
  }
  pb::InventoryPage found;
  auto next = std::ranges::partition_point(
      *listing, [&](const auto& write) { return text_of(write) <= after; });
  for (size_t room = limits::inventory_page_entries; room > 0 && next != listing->end(); --room)
    found.add_writes(Id(text_of(*next++)));
  found.set_more(next != listing->end());
  listings_.with([&](auto& all) { all[folder] = found.more() ? listing : nullptr; });
  return found;
}

}  // namespace mendcast::node
