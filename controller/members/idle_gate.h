// The controller's background tasks poll many times a second. The gate holds them back while
// nothing is happening, and releases them all at the first event.
#pragma once

#include <condition_variable>
#include <mutex>
#include <stop_token>

#include "common/base/limits.h"

namespace mendcast::controller {

/// Thread-safe.
class IdleGate {
 public:
  /// While the controller is idle, each task still runs once in `idle_pause`, for its long timers.
  explicit IdleGate(Duration idle_pause) : idle_pause_(idle_pause) {}

  /// Reports an event. The controller is not idle for the next limits::controller_idle_delay.
  void wake();
  /// Returns how much longer than usual a task may pause now. That is 0 unless the controller is
  /// idle.
  Duration extra_pause() const;
  /// Sleeps for `interval`, and then for as long as the controller is idle, up to the idle pause.
  /// Returns false as soon as a stop is requested.
  bool pause(std::stop_token stop, Duration interval) const;

 private:
  const Duration idle_pause_;
  mutable std::mutex mutex_;
  mutable std::condition_variable_any woken_;
  Time idle_at_ = Clock::now() + limits::controller_idle_delay;
};

}  // namespace mendcast::controller
