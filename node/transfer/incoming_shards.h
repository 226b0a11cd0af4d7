// A node's side of a put.
#pragma once

#include "common/rpc/connection.h"
#include "node/store/storage.h"

namespace mendcast::node {

/// Takes WriteFrames until one asks for a sync, checking every row. After a failure nothing is
/// kept, unless the node is stopping, and the connection must be closed.
Result<> receive_shards(Storage& storage, const pb::ShardDescriptor& common, Connection& connection,
                        std::stop_token stop);

/// The same for a shard that was begun on another connection. It first tells the writer how many
/// stripes it still has.
Result<> resume_shard(Storage& storage, const pb::ResumeWrite& request, Connection& connection,
                      std::stop_token stop);

}  // namespace mendcast::node
