// Estimates the risk of data loss and the repair traffic of a group that waits for r failures
// before it repairs. docs/theory.md describes the model and its limits.
#pragma once

#include <optional>

#include "common/base/limits.h"
#include "common/theory/code.h"

namespace mendcast {

inline constexpr Duration year = 8766h;

struct FailureModel {
  double failures_per_year = 0.02;  ///< The failure rate of one node.
  double disk_bytes = 8e12;         ///< The bytes stored on each node.
  double bytes_per_second = 125e6;  ///< The speed at which a round sends.
  /// The longest that a failure waits for others before it is repaired, or std::nullopt for no
  /// limit.
  std::optional<Duration> deadline = 24h;
};

/// The expected rates of data loss and of repair traffic for one group.
struct Durability {
  double losses_per_year;
  double repair_bytes_per_year;

  /// Returns the probability of at least one loss in a year.
  double yearly_loss() const;
};

/// Returns the bytes that a broadcast round sends to replace `failures` nodes.
double round_bytes(const Code& code, const FailureModel& model, int failures);

/// Returns the yearly traffic of a Reed-Solomon code with the same k and the same data, which
/// survives `losses` and repairs each failure at once.
double reed_solomon_bytes_per_year(const Code& code, const FailureModel& model, int losses);

Durability compute_durability(const Code& code, const FailureModel& model);

}  // namespace mendcast
