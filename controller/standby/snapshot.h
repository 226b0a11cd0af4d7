// Transfers the whole catalog from the leader to a standby that cannot catch up from the log, like
// Raft's InstallSnapshot.
#pragma once

#include "common/kv/store.h"
#include "common/rpc/connection.h"

namespace mendcast::controller {

/// Sends a consistent snapshot of `store` as a series of change sets. An empty one marks the end.
Result<> send_snapshot(kv::Store& store, Connection& connection);

/// Downloads the leader's catalog into a new database at `path`, replacing any that is there.
Result<> fetch_snapshot(const std::string& leader, const ClusterKey& key, const std::string& path,
                        std::stop_token stop);

}  // namespace mendcast::controller
