// Storage against repair traffic, for a file of size 1. Tau is what is sent for each newcomer.
#pragma once

#include "common/theory/strategy.h"

namespace mendcast {

/// In lowest terms.
class Fraction {
 public:
  Fraction(int64_t top, int64_t bottom);

  double value() const { return static_cast<double>(top_) / static_cast<double>(bottom_); }
  /// "9/28"
  std::string text() const;
  bool operator==(const Fraction&) const = default;

 private:
  int64_t top_;
  int64_t bottom_;
};

struct CurvePoint {
  Fraction storage;
  Fraction tau;
  Point point;         ///< What runs it.
  bool corner = true;  ///< If not, it lies on the line between two corners.
};

/// From minimum storage to minimum bandwidth.
using Curve = std::vector<CurvePoint>;

CurvePoint operating_point(int k, int d, int r, Point point);

/// The corners, and between them the points with beta = 1, which have the smallest stripes.
/// With r = 1 this is single-node repair.
Curve broadcast_curve(int k, int d, int r);

/// The corners of cooperative repair, from its own cut-set bound. Each has a helper send once or
/// twice what a newcomer sends to another; `point.beta` is the helper's.
Curve cooperative_curve(int k, int d, int r);

/// The least tau that `curve` allows with this much storage.
double tau_at(const Curve& curve, double storage);

/// Codes that can be run on `nodes` machines, r of them spares, best first: by overhead if only
/// a tolerance is asked for, and otherwise by tolerance. All have r >= 2, or nothing is shared.
std::vector<Code> suggest_codes(int nodes, int min_tolerance, std::optional<double> max_overhead);

/// Bytes on disk for each byte stored.
inline double overhead(const Code& code) {
  return static_cast<double>(code.n) * code.alpha / code.capacity();
}

}  // namespace mendcast
