// Lists the shards of a slot generation in order of write id, one page at a time. The listing is
// cached, so that the directory is read only once for all the pages.
#pragma once

#include <map>

#include "common/base/file.h"
#include "common/base/guarded.h"
#include "proto/node.pb.h"

namespace mendcast::node {

/// Thread-safe.
class Inventory {
 public:
  using Visit = std::function<void(const Id&)>;

  /// Returns the page of write ids that follows `after`. The first page calls `for_each` to build a
  /// listing, which serves the later pages and is freed after the last one.
  Result<pb::InventoryPage> page(const std::string& slot_generation, const Id& after,
                                 const std::function<Result<>(const Visit&)>& for_each);

 private:
  using Listing = std::vector<std::array<uint8_t, id_bytes>>;

  // The cached listings, keyed by the name of the slot generation.
  Guarded<std::map<std::string, std::shared_ptr<const Listing>>> listings_;
};

}  // namespace mendcast::node
