// What scripts can rely on, as a set of names, so that two versions can be compared.
#pragma once

#include <set>

#include "tests/support/cluster.h"

namespace mendcast {

using Surface = std::set<std::string>;

/// Every field of every JSON report with its type, as in "status/nodes/name: string", and every
/// metric with its labels. The cluster has had a round, and its controller serves `dashboard`.
/// A shard is damaged on the way, and rebuilt, so that a scrub has something to report.
Surface reported_fields(Cluster& cluster, const std::string& dashboard);

/// Every subcommand and flag, as in "mendcast get --range". `wrapper` goes before each program.
Surface commands_and_flags(const Words& wrapper);

/// What is in `before`, and not in `after`.
Words gone(const Surface& before, const Surface& after);

}  // namespace mendcast
