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
  Duration value() const {
    const double attempts = std::log(1e-6) / std::log(std::min(failure_rate_, max_failure_rate));
    const int retries = failure_rate_ < min_failure_rate ? 0 : static_cast<int>(attempts);
    return 2 * round_trip_ + retries * std::max<Duration>(1s, 2 * round_trip_);
  }

 private:
  static constexpr double memory_exchanges = 8;
  static constexpr double min_failure_rate = 0.02;
  static constexpr double max_failure_rate = 0.7;

  double failure_rate_ = 0;
  Duration round_trip_{};
};

}  // namespace mendcast
