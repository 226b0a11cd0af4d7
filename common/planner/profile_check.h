// The invariant of a group: any m <= k slots have rank f(m) or more between them.
#pragma once

#include "common/coding/matrix.h"
#include "common/theory/code.h"

namespace mendcast {

/// Given that `others` keep the rank profile, whether they still do with `added` among them.
bool keeps_profile(const Code& code, const Matrix& added, const std::vector<Matrix>& others);

}  // namespace mendcast
