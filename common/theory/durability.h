// What waiting for r failures costs and saves. docs/theory.md has the model, and what it leaves
// out.
#pragma once

#include <optional>

#include "common/base/limits.h"
#include "common/theory/code.h"

namespace mendcast {

inline constexpr Duration year = 8766h;

struct FailureModel {
  double failures_per_year = 0.02;  ///< Of one node.
  double disk_bytes = 8e12;         ///< That a node holds.
  double bytes_per_second = 125e6;  ///< That a round sends.
  std::optional<Duration> deadline = 24h;
};

/// Of one group.
struct Durability {
  double losses_per_year;
  double repair_bytes_per_year;

  /// The chance of at least one loss in a year.
  double yearly_loss() const;
};

/// What a broadcast round sends to replace `failures` nodes, in bytes.
double round_bytes(const Code& code, const FailureModel& given, int failures);

Durability compute_durability(const Code& code, const FailureModel& given);

}  // namespace mendcast
