// The delay budget of a put, which limits how long one node may keep the others waiting.
#pragma once

#include <algorithm>

#include "common/base/limits.h"

namespace mendcast::client {

inline constexpr Duration wait_step = 10ms;

/// Returns how much of one wait may be charged to a node. A wait far longer than `wait_step` means
/// that this process was suspended, for example by Ctrl-Z, which is not the node's fault.
inline Duration chargeable(Duration passed) { return std::min(passed, 5 * wait_step); }

/// Returns the change in a node's delay budget after `passed`. The budget refills more slowly than
/// it is spent, so a slow node cannot double the duration of a put.
inline Duration budget_change(Duration passed, bool held_up_others) {
  return held_up_others ? -chargeable(passed) : passed * 4 / 5;
}

}  // namespace mendcast::client
