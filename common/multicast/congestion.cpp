#include "common/multicast/congestion.h"

#include <algorithm>
#include <utility>

#include "common/base/units.h"

namespace mendcast::multicast {
namespace {

constexpr uint32_t max_window = 1024;
// With more frequent requests, the reports of two receivers add more than 1% to the traffic.
constexpr double usual_request_interval = 16;
constexpr double min_request_interval = 4;
constexpr double min_rate = 0.5;

// The rate grows by `cautious_gain` while there is a queue. While there is none, the gain starts at
// `first_gain` and doubles, and from `fast_gain` on the stream asks for reports more often.
constexpr double cautious_gain = 0.03;
constexpr double first_gain = 0.06;
constexpr double fast_gain = 0.2;
// After a queue has overflowed with this much loss, the gain and the queue are kept small for a
// while.
constexpr double overflow_loss = 0.1;
constexpr double min_decrease = 0.06;
constexpr double max_decrease = 0.5;

constexpr double loss_memory_datagrams = 96;
constexpr double min_loss_samples = 24;
// A policer or a short queue drops datagrams without delaying any, and a queue that has been full
// ever since the stream began looks like a long link. Such an overrun is suspected if this share is
// lost of the datagrams that the link's own loss would leave.
constexpr double min_overrun_loss = 0.4;
// Halving the rate doubles the share of datagrams that an overrun link delivers. If the share rises
// by less than this factor, the loss is the link's own.
constexpr double min_overrun_relief = 1.5;
constexpr double min_burst = 4;
// The queueing delay that counts as congestion, with loss and without it. Slow and long links
// tolerate more; see `tolerated_queue`.
constexpr Duration lossy_queue_delay = 5ms;
constexpr Duration lossless_queue_delay = 25ms;
constexpr Duration max_spacing_allowance = 70ms;
constexpr Duration max_jitter = 100ms;
// A stream may have this many datagrams of its own in the queue, up to `max_own_queue`, or a third
// of that after a loss.
constexpr double own_queue_datagrams = 24;
constexpr Duration max_own_queue = 20ms;
// The base round-trip time takes about this long to follow a delay that does not go away.
constexpr Duration base_rtt_rise_time = 2s;

// The rate may be this many times what a stream has used in a recent period. A longer period than
// the maximum has had a fade in it.
constexpr double max_headroom = 3;
constexpr double min_usage_datagrams = 48;
constexpr Duration min_usage_period = 200ms;
constexpr Duration max_usage_period = 1s;

constexpr Duration max_pause = 15ms;
constexpr double burst_bytes = 32 * KiB;
// A sender that wakes up late may catch up by this much.
constexpr Duration max_catch_up = 4ms;

}  // namespace

// A paced stream must not stall when a request or its reply is lost a few times.
uint32_t Congestion::window() const {
  if (smoothed_rtt_ == Duration()) return 0;
  if (is_in_slow_start()) return slow_start_window_;
  return static_cast<uint32_t>(std::min<double>(
      max_window,
      request_interval() + 2 * min_request_interval + 3 * rate_ * to_seconds(report_timeout())));
}

// A very slow stream still asks for a report about once a second.
uint32_t Congestion::request_interval() const {
  if (is_in_slow_start()) return slow_start_window_ / 2;
  const double usual = gain_ >= fast_gain || loss_samples_ < min_loss_samples ? 0 : rate_;
  return static_cast<uint32_t>(
      std::max(std::clamp(usual, min_request_interval, usual_request_interval),
               std::min<double>(max_window, rate_ * to_seconds(report_timeout()) / 2)));
}

Duration Congestion::report_timeout() const {
  if (smoothed_rtt_ == Duration()) return 20ms;
  return smoothed_rtt_ + std::max(4 * rtt_variation_, smoothed_rtt_ / 4) + 5ms;
}

void Congestion::on_settled(uint32_t arrived, uint32_t lost) {
  const double count = arrived + lost;
  if (count == 0) return;
  settled_ += arrived + lost;
  lost_ += lost;
  loss_samples_ = std::min(loss_samples_ + count, loss_memory_datagrams);
  loss_ += std::min(1.0, count / loss_samples_) * (lost / count - loss_);
  link_loss_ = std::min(link_loss_, loss_);
}

void Congestion::on_reply(Duration round_trip, double send_rate, Time now) {
  round_trip = std::max<Duration>(round_trip, 1us);
  if (smoothed_rtt_ == Duration()) {
    min_rtt_ = base_rtt_ = smoothed_rtt_ = round_trip;
    adjusted_at_ = now - round_trip;
  }
  min_rtt_ = std::min(min_rtt_, round_trip);
  base_rtt_ = std::min(base_rtt_, min_rtt_ + max_jitter);
  rtt_variation_ += (std::chrono::abs(round_trip - smoothed_rtt_) - rtt_variation_) / 4;
  smoothed_rtt_ += (round_trip - smoothed_rtt_) / 4;
  if (send_rate > 0) base_rtt_ -= std::max(base_rtt_ - round_trip, Duration()) / 2;
  const bool is_too_soon = now < adjusted_at_ + round_trip || settled_ < min_request_interval;
  const double recent_loss = static_cast<double>(lost_) / std::max(settled_, 1U);
  // A short queue can drop the end of each burst, and with it every request. Then only polls are
  // answered, and they are evidence of nothing else.
  const bool has_overrun = !is_too_soon && is_overrun(recent_loss);
  if ((send_rate == 0 && !has_overrun && !loss_test_) || (!is_in_slow_start() && is_too_soon))
    return;

  const double settled_rate = settled_ / to_seconds(std::max(now - adjusted_at_, round_trip));
  const double rate = !is_in_slow_start() ? rate_ : send_rate > 0 ? send_rate : settled_rate;
  const Duration excess_delay = round_trip - base_rtt_ - tolerated_queue(rate);
  if (has_overrun) {
    // A stream that has been waiting for lost replies settles far less than it has tried to send.
    const double least = std::min(rate_, 2 / to_seconds(report_timeout()));
    start_loss_test(std::max(std::min(rate, 2 * settled_rate), least), recent_loss);
  } else if (excess_delay > Duration() && send_rate > 0) {
    // The decrease is meant to drain the queue before the next adjustment. If the queue is already
    // draining, datagrams settle faster than they are sent, and that much less is needed.
    const double next_adjustment = std::max(to_seconds(round_trip), usual_request_interval / rate);
    const double fraction =
        std::max(to_seconds(excess_delay) / next_adjustment, (recent_loss - loss_) / 2);
    const double drain =
        gain_ > 0 || settled_ < min_loss_samples ? 1 : std::max(1.0, settled_rate / rate);
    decrease(rate, 1 - (1 - std::min(fraction, max_decrease)) * drain);
    if (recent_loss > overflow_loss && settled_ >= min_loss_samples) max_gain_ = 2 * first_gain;
    base_rtt_ += from_seconds(
        to_seconds(std::min(round_trip, min_rtt_ + max_jitter) - base_rtt_) *
        std::min(1.0 / 8, to_seconds(now - adjusted_at_) / to_seconds(base_rtt_rise_time)));
    loss_test_.reset();
  } else if (loss_test_) {
    continue_loss_test();
  } else if (is_in_slow_start()) {
    slow_start_window_ = std::min(max_window, slow_start_window_ + settled_ - lost_);
  } else {
    increase(send_rate, round_trip < base_rtt_ + tolerated_queue(rate) / 5);
  }
  validate_rate(now);
  adjusted_at_ = now;
  settled_ = lost_ = 0;
}

// The tolerated queue includes most of the time between this stream's datagrams, which allows for
// the transmission time of a slow medium. On a faster one it includes the time for several
// datagrams. Both favour the slower of two streams, so they converge.
Duration Congestion::tolerated_queue(double rate) const {
  const Duration spacing = std::min(from_seconds(0.75 / rate), max_spacing_allowance);
  const Duration own_queue =
      std::min(from_seconds(own_queue_datagrams / rate), max_own_queue) / (lost_ > 0 ? 3 : 1);
  return (lost_ > 0 || max_gain_ < 1 ? lossy_queue_delay : lossless_queue_delay) + min_rtt_ / 8 +
         std::max(spacing, own_queue);
}

bool Congestion::is_overrun(double recent_loss) const {
  return !loss_test_ && loss_samples_ >= min_loss_samples &&
         1 - std::min(loss_, recent_loss) < (1 - min_overrun_loss) * (1 - link_loss_);
}

void Congestion::start_loss_test(double rate, double recent_loss) {
  loss_test_ = LossTest{
      .loss_before = (loss_ + recent_loss) / 2, .rate_before = rate, .burst_before = burst_};
  decrease(rate, max_decrease);
  burst_ = min_burst;
}

void Congestion::continue_loss_test() {
  LossTest& test = loss_test_.value();
  if (!std::exchange(test.has_drained, true)) return;
  test.settled += settled_;
  test.lost += lost_;
  if (test.settled < min_loss_samples) return;
  loss_ = static_cast<double>(test.lost) / test.settled;
  loss_samples_ = std::min<double>(test.settled, loss_memory_datagrams);
  if (1 - loss_ <= min_overrun_relief * (1 - test.loss_before)) {
    link_loss_ = loss_;
    rate_ = test.rate_before;
    burst_ = test.burst_before;
  } else {
    max_gain_ = std::max(2 * first_gain, max_gain_ / 3);
  }
  loss_test_.reset();
}

// A stream that does not use its rate, such as one that waits for others, gets no higher one.
void Congestion::increase(double send_rate, bool is_queue_empty) {
  gain_ = is_queue_empty ? std::clamp(2 * gain_, first_gain, max_gain_) : cautious_gain;
  rate_ = std::max(rate_, std::min(rate_, 1.25 * send_rate) * (1 + gain_));
  max_gain_ = std::min(1.0, max_gain_ * (1 + cautious_gain));
  if (lost_ == 0) burst_ += 0.25;
}

// A stream that keeps waiting for its receivers would otherwise keep a rate far above the link's.
// Its bursts would then make the slowest stream back off, although that is the one for which all
// are waiting.
void Congestion::validate_rate(Time now) {
  settled_in_period_ += settled_;
  const Duration period = now - period_began_;
  if (period < std::max(min_usage_period, 8 * smoothed_rtt_)) return;
  const double used = std::exchange(settled_in_period_, 0);
  period_began_ = now;
  if (!is_in_slow_start() && period < max_usage_period && used >= min_usage_datagrams)
    rate_ = std::min(rate_, max_headroom * used / to_seconds(period));
}

void Congestion::decrease(double rate, double fraction) {
  rate_ = std::max(min_rate, rate * (1 - std::clamp(fraction, min_decrease, max_decrease)));
  gain_ = 0;
}

// The pause and the catching up after it may each make half of a burst.
Duration Pacer::within_burst(Duration time) const {
  return from_seconds(
      std::min(to_seconds(time), max_burst_bytes_ / 2 / static_cast<double>(rate_)));
}

Duration Pacer::pause() const {
  return rate_ == 0 ? Duration()
                    : within_burst(std::min(max_pause, from_seconds(burst_bytes / rate_)));
}

void Pacer::spend(size_t bytes, Time now) {
  if (rate_ == 0) return;
  ready_at_ = std::max(ready_at_, now - pause() - within_burst(max_catch_up)) +
              from_seconds(static_cast<double>(bytes) / rate_);
}

}  // namespace mendcast::multicast
