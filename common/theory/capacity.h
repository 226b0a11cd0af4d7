// The capacity of a code, which is how much data it can preserve through any number of repairs, and
// the traffic that a repair needs. All amounts are in packets per stripe. docs/theory.md has the
// derivations, and Code in code.h defines the parameters.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

namespace mendcast {

/// Returns the rank profile f(0) to f(k), where f(m) is the minimum combined rank of any m slots.
/// f(k) is the capacity B.
///
///     f(m) = min over j = 1..min(r, m) of  f(m-j) + min(j*alpha, (d - (m-j))*beta)
std::vector<int64_t> rank_profile(int k, int d, int r, int64_t alpha, int64_t beta);

/// A point on the trade-off between storage and repair traffic. For each stripe, a slot stores
/// `alpha` packets and a helper sends `beta`.
struct Point {
  int64_t alpha;
  int64_t beta;
  bool operator==(const Point&) const = default;
};

/// Returns the corners of the trade-off curve, each in lowest terms. The first is the
/// minimum-storage point, and the last is the minimum-bandwidth point.
std::vector<Point> corners(int k, int d, int r);

/// The traffic of a repair in which `helpers` slots each send `packets` packets per stripe.
struct RepairCost {
  int helpers;
  int packets;
  int total() const { return helpers * packets; }
  bool operator==(const RepairCost&) const = default;
};

/// The number of packets that each helper sends per stripe.
using Shares = std::vector<int>;

/// Returns true if `newcomers` nodes, each of which receives all of `shares`, can restore the rank
/// profile.
bool shares_suffice(const std::vector<int64_t>& profile, int newcomers, Shares shares);

}  // namespace mendcast
