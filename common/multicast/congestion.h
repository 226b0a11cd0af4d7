// Congestion control and rate limiting for a multicast sender.
#pragma once

#include <cmath>
#include <cstdint>
#include <optional>

#include "common/base/limits.h"

namespace mendcast::multicast {

/// Estimates the link to one receiver, and the rate at which it can be used.
///
/// A stream begins with slow start, and is paced from the first sign of congestion. Pacing lets it
/// use less than one datagram for each round trip, as it must when many helpers share a slow
/// medium, and still ask for few reports. Loss alone is not a sign of congestion, because a lossy
/// link drops datagrams at any rate. The signs are queueing delay, and heavy loss that falls when
/// the rate does.
class Congestion {
 public:
  /// Returns the number of datagrams that may be in flight. It is 0 until the round-trip time is
  /// known, which is best measured before this stream adds to any queue.
  uint32_t window() const;
  /// Returns the datagrams per second that may be sent, which is infinite in slow start.
  double rate() const { return rate_; }
  /// Returns the most datagrams to send back to back while pacing.
  double burst() const { return burst_; }
  /// Returns the number of datagrams to send between requests for a report.
  uint32_t request_interval() const;
  Duration round_trip() const { return smoothed_rtt_; }
  /// Returns how long to wait for a report before requesting another.
  Duration report_timeout() const;

  /// Records the fate of datagrams that are no longer in flight.
  void on_settled(uint32_t arrived, uint32_t lost);
  /// Records the reply to a request. `send_rate` is the datagrams per second that were sent up to
  /// that request, or 0 if the request was a poll.
  void on_reply(Duration round_trip, double send_rate, Time now);

 private:
  bool is_in_slow_start() const { return std::isinf(rate_); }
  Duration tolerated_queue(double rate) const;
  bool is_overrun(double recent_loss) const;
  void start_loss_test(double rate, double recent_loss);
  void continue_loss_test();
  void validate_rate(Time now);
  void decrease(double rate, double fraction);
  void increase(double send_rate, bool is_queue_empty);

  uint32_t slow_start_window_ = 2;
  double rate_ = INFINITY;
  // The fraction by which the rate grows next. It rises for as long as there is no congestion.
  double gain_ = 0;
  double max_gain_ = 1;  // It is below 1 for a while after a queue has overflowed.
  double burst_ = 1024;
  Duration min_rtt_{};
  // The round-trip time without a queue. Delay that persists although the rate is reduced is not
  // this stream's doing, so this rises a little with every reduction.
  Duration base_rtt_{};
  Duration smoothed_rtt_{};
  Duration rtt_variation_{};

  // A moving average of the fraction of datagrams lost, and the datagrams that it covers.
  double loss_ = 0;
  double loss_samples_ = 0;
  // The loss that is not caused by congestion.
  double link_loss_ = 0;

  // A period at a lower rate and without bursts, which shows whether heavy loss is this stream's
  // doing.
  struct LossTest {
    double loss_before;
    double rate_before;
    double burst_before;
    bool has_drained = false;  // True once the datagrams sent at the old rate have settled.
    uint32_t settled = 0;
    uint32_t lost = 0;
  };
  std::optional<LossTest> loss_test_;

  // The last change of the rate, and the datagrams that have been settled since then.
  Time adjusted_at_{};
  uint32_t settled_ = 0;
  uint32_t lost_ = 0;
  Time period_began_{};
  uint32_t settled_in_period_ = 0;
};

/// Limits the sending rate with a token bucket.
class Pacer {
 public:
  /// A rate of 0 means no limit.
  void set_rate(uint64_t bytes_per_second, double max_burst_bytes = INFINITY) {
    rate_ = bytes_per_second;
    max_burst_bytes_ = max_burst_bytes;
  }
  /// Returns the earliest time at which the next datagram may be sent.
  Time ready_at() const { return rate_ == 0 ? Time() : ready_at_; }
  /// Returns how long to sleep beyond `ready_at`, so that datagrams are sent in bursts. A wake-up
  /// costs as much as sending several datagrams.
  Duration pause() const;
  /// Records that `bytes` have been sent.
  void spend(size_t bytes, Time now);

 private:
  Duration within_burst(Duration time) const;

  uint64_t rate_ = 0;
  double max_burst_bytes_ = INFINITY;
  Time ready_at_{};
};

}  // namespace mendcast::multicast
