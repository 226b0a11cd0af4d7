// Lists a seat's shards in order, a page at a time, and reads their folder only once for that.
#pragma once

#include <map>

#include "common/base/file.h"
#include "common/base/guarded.h"
#include "proto/node.pb.h"

namespace mendcast::node {

/// In no order. A folder that is not there has none.
Result<> for_each_shard(const std::string& folder, const std::function<void(const Id&)>& visit);

/// Any thread may call.
class Inventory {
 public:
  /// The first page takes a listing, which serves the later ones and goes with the last.
  Result<pb::InventoryPage> page(const std::string& folder, const Id& after);

 private:
  using Listing = std::vector<std::array<uint8_t, id_bytes>>;

  Guarded<std::map<std::string, std::shared_ptr<const Listing>>> listings_;  // by folder
};

}  // namespace mendcast::node
