// Plans that recreate shards whose coefficients are already fixed. Unlike planner.h, these use no
// randomness.
#pragma once

#include "common/planner/plan.h"

namespace mendcast {

/// Plans an exact rebuild: the targets get exactly the coefficients in `targets`, and each row that
/// they need is multicast once. The plan uses `sources` in order, and only as many as it needs.
/// That can be more than k, because k shards of mixed generations are occasionally singular.
/// Returns std::nullopt if the sources do not span the targets.
std::optional<Plan> plan_rebuild(const std::vector<Matrix>& sources,
                                 const std::vector<Matrix>& targets);

/// Plans a salvage from sources that are partly corrupt. Every source sends all its rows, so that
/// the target can pick the valid rows of each stripe. Returns std::nullopt if the sources do not
/// span the target.
std::optional<Plan> plan_salvage(const std::vector<Matrix>& sources, const Matrix& target);

/// Returns the change of basis that makes the code systematic, so that the first independent rows
/// of `slots` hold uncoded data. A write is encoded with (a slot's rows) * basis. Returns
/// std::nullopt if `slots` do not have full rank.
std::optional<Matrix> systematic_basis(const std::vector<Matrix>& slots);

}  // namespace mendcast
