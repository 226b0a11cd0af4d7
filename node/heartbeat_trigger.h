// Lets any thread ask for a heartbeat at once, while the node pauses between the rare heartbeats of
// an idle cluster.
#pragma once

#include <poll.h>
#include <sys/eventfd.h>

#include <array>

#include "common/base/file.h"
#include "common/base/limits.h"

namespace mendcast::node {

/// Thread-safe.
class HeartbeatTrigger {
 public:
  void pull() const { eventfd_write(event_.get(), 1); }
  /// Forgets earlier calls of `pull`.
  void reset() const {
    eventfd_t count = 0;
    eventfd_read(event_.get(), &count);
  }
  /// Waits until `pull` has been called, `socket` is readable, or `timeout` has passed.
  void wait(const Fd& socket, Duration timeout) const {
    std::array<pollfd, 2> watched = {{{event_.get(), POLLIN, 0}, {socket.get(), POLLIN, 0}}};
    poll(watched.data(), watched.size(), static_cast<int>(timeout / 1ms));
  }

 private:
  const Fd event_{eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)};
};

}  // namespace mendcast::node
