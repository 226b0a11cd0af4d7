#include "common/multicast/drive.h"

#include <thread>

namespace mendcast::multicast {
namespace {

// Waking a receiver costs more than processing a datagram, so it sleeps this long to let several
// accumulate. It blocks the thread to do so, because every datagram would end a wait.
constexpr Duration batching_delay = 50us;

}  // namespace

Result<> drive(Driver& driver, const Turn& turn) {
  io::Watch own(driver.own_fd()), group(driver.group_fd());
  while (!io::is_cancelled()) {
    io::WaitSet set;
    const std::optional<Time> due = TRY(turn(set));
    if (!due) return {};
    if (*due == Time()) {
      io::yield();
    } else if (driver.has_received_data()) {
      std::this_thread::sleep_until(std::min(*due, Clock::now() + batching_delay));
    } else if (!set.add(own, io::Direction::input)
                    .add(group, io::Direction::input)
                    .add(*due)
                    .wait()) {
      break;
    }
  }
  return io::cancelled_error();
}

}  // namespace mendcast::multicast
