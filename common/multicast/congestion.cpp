#include "common/multicast/congestion.h"

#include <algorithm>

#include "common/base/units.h"
#include "common/multicast/datagram.h"

namespace mendcast::multicast {
namespace {

constexpr double largest_window = 1024;
constexpr double window_floor_with_queue = 16;  // below this, reports cost more than 2%
constexpr double window_floor = 2;
constexpr double overrun_loss_share = 0.35;
constexpr double loss_memory_datagrams = 256;
constexpr Duration telling_queue = 5ms;
constexpr Duration long_queue = 25ms;
constexpr Duration longest_pause = 15ms;
constexpr double burst_bytes = 32 * KiB;
constexpr Duration lateness_forgiven = 4ms;

}  // namespace

Congestion::Congestion(size_t payload_bytes)
    : weight_(std::max(
          1.0, static_cast<double>(payload_bytes) / (default_datagram_bytes - overhead_bytes))) {}

uint32_t Congestion::window() const {
  return static_cast<uint32_t>(std::max(window_floor, window_ / weight_));
}

Duration Congestion::report_timeout() const {
  return smoothed_ == Duration() ? 20ms : 2 * smoothed_ + 5ms;
}

void Congestion::on_round_trip(Duration sample) {
  sample = std::max<Duration>(sample, 1us);
  const bool first = smoothed_ == Duration();
  least_ = first ? sample : std::min(least_, sample);
  smoothed_ = first ? sample : (3 * smoothed_ + sample) / 4;
}

void Congestion::on_settled(uint32_t settled) {
  if (queueing() > long_queue) return;
  window_ = std::min(largest_window, window_ + weight_ * settled / (starting_ ? 1 : window_));
}

void Congestion::on_loss(uint32_t lost, uint32_t sent, Time now) {
  const double weight = std::min(1.0, sent / loss_memory_datagrams);
  loss_share_ += weight * (static_cast<double>(lost) / sent - loss_share_);
  const bool overrun = loss_share_ > overrun_loss_share;
  if (lost == 0 || now < calm_until_ || !(overrun || queueing() > telling_queue + least_ / 4))
    return;
  window_ =
      std::max(0.7 * window_, overrun ? window_floor : std::min(window_, window_floor_with_queue));
  starting_ = false;
  calm_until_ = now + smoothed_;
}

Duration Pacer::pause() const {
  return rate_ == 0 ? Duration() : std::min(longest_pause, from_seconds(burst_bytes / rate_));
}

void Pacer::spend(size_t bytes, Time now) {
  if (rate_ == 0) return;
  ready_at_ = std::max(ready_at_, now - pause() - lateness_forgiven) +
              from_seconds(static_cast<double>(bytes) / rate_);
}

}  // namespace mendcast::multicast
