#include "common/multicast/congestion.h"

#include <algorithm>

#include "common/base/units.h"
#include "common/multicast/datagram.h"

namespace mendcast::multicast {
namespace {

constexpr double max_window = 1024;
// With a smaller window, reports would add more than 2% to the traffic.
constexpr double window_floor_with_queue = 16;
constexpr double window_floor = 2;
// Loss above this rate counts as congestion even without queueing delay.
constexpr double overrun_loss_rate = 0.35;
constexpr double loss_memory_datagrams = 256;
// Loss counts as congestion if the queueing delay exceeds this plus a quarter of the minimum
// round-trip time.
constexpr Duration congested_queue_delay = 5ms;
// The window stops growing while the queueing delay exceeds this.
constexpr Duration max_queue_delay = 25ms;
constexpr Duration max_pause = 15ms;
constexpr double burst_bytes = 32 * KiB;
// A sender that wakes up late may catch up by this much.
constexpr Duration max_catch_up = 4ms;

}  // namespace

Congestion::Congestion(size_t payload_bytes)
    : weight_(std::max(
          1.0, static_cast<double>(payload_bytes) / (default_datagram_bytes - overhead_bytes))) {}

uint32_t Congestion::window() const {
  return static_cast<uint32_t>(std::max(window_floor, window_ / weight_));
}

Duration Congestion::report_timeout() const {
  return smoothed_rtt_ == Duration() ? 20ms : 2 * smoothed_rtt_ + 5ms;
}

void Congestion::on_round_trip(Duration sample) {
  sample = std::max<Duration>(sample, 1us);
  const bool first = smoothed_rtt_ == Duration();
  min_rtt_ = first ? sample : std::min(min_rtt_, sample);
  smoothed_rtt_ = first ? sample : (3 * smoothed_rtt_ + sample) / 4;
}

void Congestion::on_settled(uint32_t settled) {
  if (queueing_delay() > max_queue_delay) return;
  window_ = std::min(max_window, window_ + weight_ * settled / (slow_start_ ? 1 : window_));
}

void Congestion::on_loss(uint32_t lost, uint32_t sent, Time now) {
  const double weight = std::min(1.0, sent / loss_memory_datagrams);
  loss_rate_ += weight * (static_cast<double>(lost) / sent - loss_rate_);
  const bool overrun = loss_rate_ > overrun_loss_rate;
  if (lost == 0 || now < no_decrease_until_ ||
      !(overrun || queueing_delay() > congested_queue_delay + min_rtt_ / 4))
    return;
  window_ =
      std::max(0.7 * window_, overrun ? window_floor : std::min(window_, window_floor_with_queue));
  slow_start_ = false;
  no_decrease_until_ = now + smoothed_rtt_;
}

Duration Pacer::pause() const {
  return rate_ == 0 ? Duration() : std::min(max_pause, from_seconds(burst_bytes / rate_));
}

void Pacer::spend(size_t bytes, Time now) {
  if (rate_ == 0) return;
  ready_at_ = std::max(ready_at_, now - pause() - max_catch_up) +
              from_seconds(static_cast<double>(bytes) / rate_);
}

}  // namespace mendcast::multicast
