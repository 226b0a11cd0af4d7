// Tells how much longer than usual an exchange of short messages may take on a lossy TCP link.
#pragma once

#include <algorithm>
#include <cmath>

#include "common/base/limits.h"

namespace mendcast {

class LossAllowance {
 public:
  /// Records one exchange, and whether the kernel had to retransmit during it.
  void add(bool has_retransmitted, Duration round_trip) {
    failure_rate_ += ((has_retransmitted ? 1 : 0) - failure_rate_) / memory_exchanges;
    round_trip_ = round_trip;
  }

  /// Returns the time for enough retransmissions that they are very unlikely to fail all. It is
  /// next to nothing on a link that is fast and loses nothing.
  static Duration of(double failure_rate, Duration round_trip) {
    if (failure_rate < min_failure_rate) return 2 * round_trip;
    const double attempts = std::log(1e-6) / std::log(std::min(failure_rate, max_failure_rate));
    return 2 * round_trip + static_cast<int>(attempts) * std::max<Duration>(1s, 2 * round_trip);
  }
  Duration value() const { return of(failure_rate_, round_trip_); }

 private:
  static constexpr double memory_exchanges = 8;
  static constexpr double min_failure_rate = 0.02;
  static constexpr double max_failure_rate = 0.7;

  double failure_rate_ = 0;
  Duration round_trip_{};
};

}  // namespace mendcast
