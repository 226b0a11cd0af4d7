// Runs a Driver on an event loop.
#pragma once

#include "common/io/waiter.h"
#include "common/multicast/driver.h"

namespace mendcast::multicast {

/// Does what can be done at once. Gives the time until which nothing more is due, or nothing to
/// end.
using Turn = std::function<Result<std::optional<Time>>()>;

/// Takes a turn when one is due, a datagram or input on `other_fd` comes, or the waiter is woken.
/// A driver that has receivers needs a loop to itself.
io::Task<Result<>> drive(io::Waiter& waiter, Driver& driver, int other_fd, Turn turn);
/// The same on this thread.
Result<> drive_here(Driver& driver, int other_fd, const Turn& turn);

}  // namespace mendcast::multicast
