// Functions that wait for a cluster to reach some state. While they wait, a line on the terminal
// shows what the cluster is doing.
#pragma once

#include <functional>

#include "client/cluster/link.h"
#include "common/flags/command.h"

namespace mendcast::cli {

inline constexpr Duration default_work_timeout = 24h;
/// Returns the --timeout option for commands that wait for background work. A timeout ends only the
/// wait: the cluster continues with the work.
Option timeout_option(std::optional<Duration>& timeout);

/// Waits until the cluster is healthy and at least `rounds` repair rounds have ended.
Result<pb::Status> await_health(client::Link& link, uint64_t rounds, Duration timeout,
                                std::stop_token stop = {});

/// Polls the cluster's status until `is_reached` returns true, and returns that status. Keeps
/// polling while the controller is unavailable. Fails after `timeout`, or when `stop` is requested.
Result<pb::Status> await_status(client::Link& link, Duration timeout,
                                const std::function<bool(const pb::Status&)>& is_reached,
                                std::stop_token stop = {});

}  // namespace mendcast::cli
