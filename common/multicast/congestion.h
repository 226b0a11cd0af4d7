// Congestion control and rate limiting for a multicast sender.
#pragma once

#include <cstdint>

#include "common/base/limits.h"

namespace mendcast::multicast {

/// Maintains the congestion window. Loss alone is a poor sign of congestion, because a lossy link
/// drops datagrams at any sending rate. The window therefore shrinks only if loss coincides with
/// queueing delay, or is heavier than a lossy link would explain.
class Congestion {
 public:
  explicit Congestion(size_t payload_bytes);

  /// Returns the number of datagrams that may be in flight.
  uint32_t window() const;
  /// Returns how long to wait for a report before requesting another.
  Duration report_timeout() const;

  void on_round_trip(Duration sample);
  /// Records that `settled` more datagrams are no longer in flight: every receiver has either
  /// received or lost them.
  void on_settled(uint32_t settled);
  /// Records that a receiver lost `lost` of the last `sent` datagrams.
  void on_loss(uint32_t lost, uint32_t sent, Time now);

 private:
  Duration queueing_delay() const { return smoothed_rtt_ - min_rtt_; }

  // The size of this stream's datagrams as a multiple of the default size, and at least 1. Network
  // queues are limited in bytes, so `window_` counts default-size datagrams, and a jumbo datagram
  // counts as several.
  double weight_;
  double window_ = 16;
  bool slow_start_ = true;
  // A moving average of the fraction of datagrams lost.
  double loss_rate_ = 0;
  Duration min_rtt_{};
  Duration smoothed_rtt_{};
  // The window shrinks at most once per round trip, so not again before this time.
  Time no_decrease_until_{};
};

/// Limits the sending rate with a token bucket.
class Pacer {
 public:
  /// A rate of 0 means no limit.
  void set_rate(uint64_t bytes_per_second) { rate_ = bytes_per_second; }
  /// Returns the earliest time at which the next datagram may be sent.
  Time ready_at() const { return rate_ == 0 ? Time() : ready_at_; }
  /// Returns how long to sleep beyond `ready_at`, so that datagrams are sent in bursts. A wake-up
  /// costs as much as sending several datagrams.
  Duration pause() const;
  /// Records that `bytes` have been sent.
  void spend(size_t bytes, Time now);

 private:
  uint64_t rate_ = 0;
  Time ready_at_{};
};

}  // namespace mendcast::multicast
