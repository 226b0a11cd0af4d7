// Reading shards: for collectors, and to check them.
#pragma once

#include "common/rpc/connection.h"
#include "node/store/storage.h"

namespace mendcast::node {

/// Sends the descriptor, then a frame for each stripe. A row that cannot be read is sent as zeros.
Result<> send_shard(const Storage& storage, const pb::ReadShard& request, Connection& connection);

/// The scrubber.
Result<pb::Verified> verify_shards(const Storage& storage, const pb::Verify& request);

}  // namespace mendcast::node
