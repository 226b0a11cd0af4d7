// The whole catalog, from the leader to a controller that the log cannot bring up to date.
#pragma once

#include "common/kv/store.h"
#include "common/rpc/connection.h"

namespace mendcast::controller {

Result<> send_snapshot(kv::Store& store, Connection& connection);

/// Makes the database `path`, in place of any that is there.
Result<> fetch_snapshot(const std::string& leader, const ClusterKey& key, const std::string& path,
                        std::stop_token stop);

}  // namespace mendcast::controller
