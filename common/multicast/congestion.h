// How much a sender may have in flight, and how fast it may go.
#pragma once

#include <cstdint>

#include "common/base/limits.h"

namespace mendcast::multicast {

/// Loss alone says little: a bad link loses datagrams however slowly they are sent. So the window
/// shrinks only for loss that comes with a queue, or for more loss than bad links have.
class Congestion {
 public:
  explicit Congestion(size_t payload_bytes);

  /// In datagrams.
  uint32_t window() const;
  /// How long to wait for a report before asking again.
  Duration report_timeout() const;

  void on_round_trip(Duration sample);
  /// `settled` more datagrams have reached every receiver, or been lost.
  void on_settled(uint32_t settled);
  /// A receiver saw `lost` of `sent` go missing.
  void on_loss(uint32_t lost, uint32_t sent, Time now);

 private:
  Duration queueing() const { return smoothed_ - least_; }

  // A queue holds bytes, so the window counts usual datagrams, and a jumbo one as several.
  double weight_;
  double window_ = 16;
  bool starting_ = true;
  double loss_share_ = 0;
  Duration least_{};
  Duration smoothed_{};
  Time calm_until_{};
};

/// A token bucket.
class Pacer {
 public:
  /// 0: no limit.
  void set_rate(uint64_t bytes_per_second) { rate_ = bytes_per_second; }
  /// When the next datagram may go.
  Time ready_at() const { return rate_ == 0 ? Time() : ready_at_; }
  /// How long past that to wait, so that a burst goes at once: each waking costs several datagrams.
  Duration pause() const;
  void spend(size_t bytes, Time now);

 private:
  uint64_t rate_ = 0;
  Time ready_at_{};
};

}  // namespace mendcast::multicast
