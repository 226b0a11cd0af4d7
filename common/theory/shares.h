// How much each helper sends, where their links are not all alike.
#pragma once

#include "common/theory/strategy.h"

namespace mendcast {

/// Of each helper, as a share of the usual speed: 1 at most, and 0 for one that must be left out.
using Speeds = std::vector<double>;

/// The shares with which `strategy` ends a round soonest, or nothing if it cannot be run so. While
/// enough helpers have the usual speed, the first of those send just what `helper_cost` says.
std::optional<Shares> helper_shares(const Code& code, Strategy strategy, int newcomers,
                                    const Speeds& speeds);

}  // namespace mendcast
