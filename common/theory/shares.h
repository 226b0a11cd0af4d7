// Decides how many packets each helper sends when the helpers' links differ in speed.
#pragma once

#include "common/theory/strategy.h"

namespace mendcast {

/// Each helper's speed, as a fraction of the typical speed. The maximum is 1, and 0 excludes the
/// helper.
using Speeds = std::vector<double>;

/// Returns the shares with which `strategy` finishes a round soonest, or std::nullopt if the
/// strategy cannot run with these helpers. If enough helpers have full speed, the first of them
/// send exactly what `helper_cost` returns, and the others send no packets.
std::optional<Shares> helper_shares(const Code& code, Strategy strategy, int newcomers,
                                    const Speeds& speeds);

}  // namespace mendcast
