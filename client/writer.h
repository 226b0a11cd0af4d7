// Encodes objects and sends their shards straight to the nodes.
#pragma once

#include "client/link.h"
#include "mendcast/client.h"

namespace mendcast::client {

struct Upload {
  std::string name;
  Source source;
  Metadata metadata;
};

/// Stores up to limits::put_batch_objects objects with one commit, and one sync on each node. It
/// succeeds once W nodes have synced every shard and every commit record.
Result<std::vector<pb::Object>> put_objects(Link& link, const std::vector<Upload>& uploads);

}  // namespace mendcast::client
