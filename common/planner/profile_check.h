// Checks the rank profile, which is the invariant of a group: any m <= k slots must have a combined
// rank of at least f(m). `rank_profile` in common/theory/capacity.h defines f.
#pragma once

#include "common/coding/matrix.h"
#include "common/theory/code.h"

namespace mendcast {

/// Returns true if the rank profile still holds when the slot `added` joins `others`, which must
/// already satisfy it.
bool keeps_profile(const Code& code, const Matrix& added, const std::vector<Matrix>& others);

/// Returns true if every set of k slots that includes `added` has full rank. This test is weaker
/// than `keeps_profile`, and exists so that simulations can compare the two.
bool any_k_decode(const Code& code, const Matrix& added, const std::vector<Matrix>& others);

}  // namespace mendcast
