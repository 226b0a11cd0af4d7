// The invariant of a group: any m <= k slots have rank f(m) or more between them.
#pragma once

#include "common/coding/matrix.h"
#include "common/theory/code.h"

namespace mendcast {

/// Given that `others` keep the rank profile, whether they still do with `added` among them.
bool keeps_profile(const Code& code, const Matrix& added, const std::vector<Matrix>& others);

/// The weaker test, for comparison: only whether each k that include `added` have full rank.
bool any_k_decode(const Code& code, const Matrix& added, const std::vector<Matrix>& others);

}  // namespace mendcast
