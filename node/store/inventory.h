// Lists a seat's shards in order, a page at a time, and reads their folder only once for that.
#pragma once

#include <map>

#include "common/base/file.h"
#include "common/base/guarded.h"
#include "proto/node.pb.h"

namespace mendcast::node {

/// Any thread may call.
class Inventory {
 public:
  using Visit = std::function<void(const Id&)>;

  /// The first page takes a listing with `for_each`, which serves the later ones and goes with the
  /// last.
  Result<pb::InventoryPage> page(const std::string& slot_generation, const Id& after,
                                 const std::function<Result<>(const Visit&)>& for_each);

 private:
  using Listing = std::vector<std::array<uint8_t, id_bytes>>;

  Guarded<std::map<std::string, std::shared_ptr<const Listing>>> listings_;  // by seat
};

}  // namespace mendcast::node
