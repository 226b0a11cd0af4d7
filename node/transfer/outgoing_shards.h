// Reads shards, either to send them to a collector or to verify them.
#pragma once

#include "common/rpc/connection.h"
#include "node/store/storage.h"

namespace mendcast::node {

/// Sends the descriptor, then a frame for each stripe. A row that cannot be read is sent as zeros.
/// The last frames stay buffered until the next receive, so that pipelined requests are answered
/// together.
Result<> send_shard(const Storage& storage, const pb::ReadShard& request, Connection& connection);

/// Reads shards from the disk, bypassing the page cache, and verifies every row, for a scrub. It
/// stops after about `request.max_bytes()`, and the result says where to continue.
Result<pb::VerifyResponse> verify_shards(const Storage& storage, const pb::Verify& request);

}  // namespace mendcast::node
