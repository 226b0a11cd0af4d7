// A node that has been replaced, and then returns, still has the rows of a former slot generation.
// It can be reinstated in a failed slot with those rows, if they fit the rank profile of the other
// slots.
#pragma once

#include "common/planner/profile_check.h"

namespace mendcast {

/// Returns the most former generations that a repair plan can take into account. Each adds subsets
/// to check, which makes planning slower, and valid coefficients rarer in a small field.
int max_former_generations(const Code& code);

/// Returns true if the rank profile holds when `rows` take the place of those of `slot`.
bool fits_slot(const Code& code, const std::vector<Matrix>& generator, int slot,
               const Matrix& rows);

/// Returns the traffic of a broadcast round for `newcomers` slots, for each byte of data.
double round_traffic(const Code& code, int newcomers);

/// Returns true if reinstating a node that lacks `missing_share` of the data sends less than its
/// part of a round would. A backfill sends as many bytes as the objects have.
bool is_worth_reinstating(const Code& code, double missing_share);

}  // namespace mendcast
