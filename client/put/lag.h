// How a put accounts for the time that one node keeps the others waiting.
#pragma once

#include <algorithm>

#include "common/base/limits.h"

namespace mendcast::client {

inline constexpr Duration wait_step = 10ms;

/// Of one step. A longer one is this process's own pause, as after Ctrl-Z, and no node's fault.
inline Duration chargeable(Duration passed) { return std::min(passed, 5 * wait_step); }

/// What a step adds to a node's credit. So a put takes under twice its usual time.
inline Duration budget_change(Duration passed, bool held_up_others) {
  return held_up_others ? -chargeable(passed) : passed * 4 / 5;
}

}  // namespace mendcast::client
