// Runs a Driver on an event loop.
#pragma once

#include "common/io/waiter.h"
#include "common/multicast/driver.h"

namespace mendcast::multicast {

/// One iteration of the caller's work, which must not block. Returns the time at which to call it
/// again, or std::nullopt to stop. `Time()` means immediately.
using Turn = std::function<Result<std::optional<Time>>()>;

/// Calls `turn` repeatedly until it stops or fails, or `waiter` is cancelled. A turn runs when its
/// time comes, a datagram arrives, `other_fd` becomes readable, or `waiter` is woken. `other_fd`
/// may be -1. A driver with receivers needs its own event loop, because it briefly blocks the
/// thread.
io::Task<Result<>> drive(io::Waiter& waiter, Driver& driver, int other_fd, Turn turn);
/// Runs `drive` to completion on the calling thread.
Result<> drive_on_this_thread(Driver& driver, int other_fd, const Turn& turn);

}  // namespace mendcast::multicast
