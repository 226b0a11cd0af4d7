// The trade-off between storage and repair traffic, normalised to a file of size 1. Storage is the
// amount on each node, and tau is the repair traffic per newcomer.
#pragma once

#include "common/theory/strategy.h"

namespace mendcast {

/// A rational number, kept in lowest terms.
class Fraction {
 public:
  Fraction(int64_t numerator, int64_t denominator);

  double value() const {
    return static_cast<double>(numerator_) / static_cast<double>(denominator_);
  }
  /// Returns text such as "9/28".
  std::string text() const;
  bool operator==(const Fraction&) const = default;

 private:
  int64_t numerator_;
  int64_t denominator_;
};

struct CurvePoint {
  Fraction storage;
  Fraction tau;
  Point point;         ///< The alpha and beta that achieve this point.
  bool corner = true;  ///< False if the point lies on the line between two corners.
};

/// A trade-off curve, ordered from minimum storage to minimum bandwidth.
using Curve = std::vector<CurvePoint>;

/// Returns the storage and tau of broadcast repair with the given alpha and beta.
CurvePoint operating_point(int k, int d, int r, Point point);

/// Returns the curve of broadcast repair: its corners, and the points between them with beta = 1,
/// which have the smallest stripes. With r = 1 this is the curve of single-node repair.
Curve broadcast_curve(int k, int d, int r);

/// Returns the corners of cooperative repair, computed from its own cut-set bound. At each corner,
/// one newcomer sends another 1 packet, and a helper sends `point.beta`, which is 1 or 2.
Curve cooperative_curve(int k, int d, int r);

/// Returns the smallest tau that `curve` allows with the given storage.
double tau_at(const Curve& curve, double storage);

/// A code, and how to run it.
struct Suggestion {
  Code code;
  /// The controller's --tolerate, with which a group waits for r failures however long that takes.
  /// Without it, the code has too little margin for that, and needs a deadline.
  std::optional<int> tolerate;

  /// Returns how many spares to keep. While a group waits, its failed nodes are replaced by new
  /// spares.
  int spares() const { return tolerate ? 1 : code.r; }
  int losses_survived() const { return tolerate.value_or(code.n - code.k); }
};

/// Returns practical codes for `nodes` machines, including spares, that survive `min_tolerance`
/// losses. Those that need no deadline come first. They are then ranked by the losses that they
/// survive if `max_overhead` is given, and otherwise by overhead. None is beaten in every respect
/// by an earlier one. All have r >= 2, because a broadcast saves no traffic with only one newcomer.
std::vector<Suggestion> suggest_codes(int nodes, int min_tolerance,
                                      std::optional<double> max_overhead);

/// Returns the bytes used on disk per byte of data.
inline double overhead(const Code& code) {
  return static_cast<double>(code.n) * code.alpha / code.capacity();
}

}  // namespace mendcast
