// What the gateway counts for Prometheus.
#pragma once

#include <array>
#include <map>

#include "common/base/guarded.h"
#include "common/base/limits.h"

namespace mendcast::s3 {

/// Any thread may call. Operations and codes are string literals.
class Metrics {
 public:
  void count_answer(std::string_view operation, int status, Duration taken);
  void count_error(std::string_view operation, std::string_view code);
  std::string text() const;

 private:
  static constexpr std::array bounds_in_seconds = {0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1,
                                                   0.25,  0.5,    1.0,   2.5,  5.0,   15.0, 60.0};

  struct Counts {
    std::map<int, uint64_t> by_status;
    std::map<std::string_view, uint64_t> by_error;
    std::array<uint64_t, bounds_in_seconds.size()> within_bound{};
    uint64_t answers = 0;
    double seconds = 0;
  };

  Guarded<std::map<std::string_view, Counts>> by_operation_;
};

}  // namespace mendcast::s3
