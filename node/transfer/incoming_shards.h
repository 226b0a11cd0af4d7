// The node's side of a put, which receives shards from a writer.
#pragma once

#include "common/rpc/connection.h"
#include "node/store/storage.h"

namespace mendcast::node {

/// Receives WriteFrames and verifies every row, until a frame requests a sync. It then makes the
/// shards durable. After a failure the caller must close the connection, and the pending shards are
/// deleted, except that the current one is kept if the node is shutting down.
Result<> receive_shards(Storage& storage, const pb::ShardDescriptor& common, Connection& connection,
                        std::stop_token stop);

/// Resumes a shard that was begun on another connection. It tells the writer how many valid stripes
/// the node still has, and then continues like `receive_shards`.
Result<> resume_shard(Storage& storage, const pb::ResumeWrite& request, Connection& connection,
                      std::stop_token stop);

}  // namespace mendcast::node
