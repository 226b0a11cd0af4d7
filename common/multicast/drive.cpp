#include "common/multicast/drive.h"

#include "common/io/routine.h"

namespace mendcast::multicast {
namespace {

// Waking a receiver costs more than processing a datagram, so it sleeps this long to let several
// accumulate. It blocks the thread to do so, because every datagram would wake the event loop.
constexpr Duration batching_delay = 50us;

}  // namespace

io::Task<Result<>> drive(io::Waiter& waiter, Driver& driver, int other_fd, Turn turn) {
  using Watch = io::Waiter::Watch;
  Watch own(waiter, driver.own_fd());
  Watch group(waiter, driver.group_fd());
  Watch other(waiter, other_fd);
  while (!waiter.is_cancelled()) {
    const Result<std::optional<Time>> turned = turn();
    if (!turned) co_return turned.error();
    const std::optional<Time> due = *turned;
    if (!due) break;
    if (*due == Time()) continue;
    if (driver.has_received_data()) {
      std::this_thread::sleep_until(std::min(*due, Clock::now() + batching_delay));
      continue;
    }
    own.arm(Watch::Direction::input);
    group.arm(Watch::Direction::input);
    other.arm(Watch::Direction::input);
    co_await waiter.until(*due);
  }
  co_return Result<>();
}

Result<> drive_on_this_thread(Driver& driver, int other_fd, const Turn& turn) {
  return io::run_blocking<void>(
      {}, [&](io::Waiter& waiter) { return drive(waiter, driver, other_fd, turn); });
}

}  // namespace mendcast::multicast
