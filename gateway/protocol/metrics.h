// The gateway's Prometheus metrics.
#pragma once

#include <array>
#include <map>

#include "common/base/guarded.h"
#include "common/base/limits.h"

namespace mendcast::s3 {

/// Counts requests, errors and latency for each operation. Thread-safe. Operation names and error
/// codes are not copied, so they must be string literals.
class Metrics {
 public:
  void count_response(std::string_view operation, int status, Duration elapsed);
  void count_error(std::string_view operation, std::string_view code);
  /// Returns the metrics in Prometheus's text format.
  std::string text() const;

 private:
  static constexpr std::array bounds_in_seconds = {0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1,
                                                   0.25,  0.5,    1.0,   2.5,  5.0,   15.0, 60.0};

  struct Counts {
    std::map<int, uint64_t> by_status;
    std::map<std::string_view, uint64_t> by_error;
    std::array<uint64_t, bounds_in_seconds.size()> within_bound{};
    uint64_t responses = 0;
    double seconds = 0;
  };

  Guarded<std::map<std::string_view, Counts>> by_operation_;
};

}  // namespace mendcast::s3
