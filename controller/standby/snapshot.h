// Transfers the whole catalog from the leader to a standby that cannot catch up from the log, like
// Raft's InstallSnapshot.
#pragma once

#include "common/kv/store.h"
#include "common/rpc/connection.h"

namespace mendcast::controller {

/// The longest time for which a snapshot may make no progress. An interrupted snapshot starts over,
/// so this is long enough for TCP to retransmit many times on a lossy link.
inline constexpr Duration max_snapshot_timeout = 2min;

/// Sends a consistent snapshot of `store` as a series of change sets. An empty one marks the end.
Result<> send_snapshot(kv::Store& store, Connection& connection);

/// Downloads the leader's catalog into a new database at `path`, replacing any that is there.
/// Fails if nothing arrives for `timeout`.
Result<> fetch_snapshot(const std::string& leader, const ClusterKey& key, const std::string& path,
                        Duration timeout, std::stop_token stop);

}  // namespace mendcast::controller
