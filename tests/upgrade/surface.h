// The names that scripts can rely on, collected so that two versions can be compared.
#pragma once

#include <set>

#include "tests/support/cluster.h"

namespace mendcast {

using Surface = std::set<std::string>;

/// Returns every field of every JSON report with its type, such as "status/nodes/name: string", and
/// every metric with its labels. The cluster must have run a round, and its controller must serve
/// HTTP at `dashboard`. The function corrupts one shard, so that the scrub has something to report.
Surface reported_fields(Cluster& cluster, const std::string& dashboard);

/// Returns every subcommand and flag, such as "mendcast get --range". `wrapper` is put before each
/// program's name.
Surface commands_and_flags(const Words& wrapper);

/// Returns the names that are in `before` but not in `after`.
Words removed_names(const Surface& before, const Surface& after);

}  // namespace mendcast
