// Linear algebra on rows that are already fixed: nothing here is drawn at random.
#pragma once

#include "common/planner/plan.h"

namespace mendcast {

/// The exact rebuild: a plan that makes just the rows `targets`, multicast once. It reads
/// `sources` from the front and only as far as their rank requires, since k shards of mixed
/// generations are now and then singular. Nothing if they do not span the targets.
std::optional<Plan> plan_rebuild(const std::vector<Matrix>& sources,
                                 const std::vector<Matrix>& targets);

/// For sources that are damaged here and there: all send all their rows, so that for each stripe
/// the one target can choose those that are sound.
std::optional<Plan> plan_salvage(const std::vector<Matrix>& sources, const Matrix& target);

/// The change of basis under which the first independent rows of `slots` hold plain data. A
/// write encodes with (a slot's rows) * basis. Nothing if the slots are short of full rank.
std::optional<Matrix> systematic_basis(const std::vector<Matrix>& slots);

}  // namespace mendcast
