#include "controller/members/idle_gate.h"

#include "common/io/wait.h"

namespace mendcast::controller {

void IdleGate::wake() {
  const std::lock_guard lock(mutex_);
  const Time now = Clock::now();
  if (std::exchange(idle_at_, now + limits::controller_idle_delay) <= now) woken_.notify_all();
}

Duration IdleGate::extra_pause() const {
  const std::lock_guard lock(mutex_);
  return Clock::now() < idle_at_ ? Duration() : idle_pause_;
}

bool IdleGate::pause(std::stop_token stop, Duration interval) const {
  if (!io::pause_for(stop, interval)) return false;
  std::unique_lock lock(mutex_);
  woken_.wait_for(lock, stop, idle_pause_, [&] { return Clock::now() < idle_at_; });
  return !stop.stop_requested();
}

}  // namespace mendcast::controller
