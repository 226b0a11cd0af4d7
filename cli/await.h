// Waiting for a cluster, with a line on the terminal that says what for.
#pragma once

#include <functional>

#include "client/cluster/link.h"
#include "common/flags/command.h"

namespace mendcast::cli {

inline constexpr Duration usual_work_time = 24h;
/// For a command that waits for work which goes on without it.
Option timeout_option(std::optional<Duration>& timeout);

/// Waits until the cluster is healthy and `rounds` rounds have ended.
Result<pb::Status> await_health(client::Link& link, uint64_t rounds, Duration timeout,
                                std::stop_token stop = {});

/// Polls the status until `is_reached`. It keeps trying while the controller is not up.
Result<pb::Status> await_status(client::Link& link, Duration timeout,
                                const std::function<bool(const pb::Status&)>& is_reached,
                                std::stop_token stop = {});

}  // namespace mendcast::cli
