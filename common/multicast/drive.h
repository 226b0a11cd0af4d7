// Runs a Driver on the calling coroutine or thread.
#pragma once

#include "common/io/wait.h"
#include "common/multicast/driver.h"

namespace mendcast::multicast {

/// One iteration of the caller's work. Returns the time at which to call it again, or std::nullopt
/// to stop. `Time()` means immediately. It may add further reasons for the next turn to the
/// WaitSet.
using Turn = std::function<Result<std::optional<Time>>(io::WaitSet&)>;

/// Calls `turn` whenever it is due or a datagram arrives, until it stops or fails, or the wait is
/// cancelled. A driver with receivers needs a thread of its own, because it briefly blocks.
Result<> drive(Driver& driver, const Turn& turn);

}  // namespace mendcast::multicast
