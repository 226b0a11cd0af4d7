// The requests that go through a shard stripe by stripe.
#pragma once

#include "common/rpc/connection.h"
#include "node/storage.h"

namespace mendcast::node {

/// Takes WriteFrames up to the last, verifies every row, and succeeds once all is durable.
Result<> receive_shards(Storage& storage, pb::ShardDescriptor common, Connection& connection);

/// Sends the descriptor, then a frame for each stripe. A stripe that cannot be read is sent empty.
Result<> send_shard(const Storage& storage, const pb::ReadShard& request, Connection& connection);

/// The scrubber.
Result<pb::Verified> verify_shards(const Storage& storage, const pb::Verify& request);

}  // namespace mendcast::node
