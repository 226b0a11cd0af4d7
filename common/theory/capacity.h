// How much a code can hold for ever, and what that asks of a repair. Counts are in packets.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

namespace mendcast {

/// f(0) to f(k): the rank that any m slots must have between them. f(k) is the capacity B.
///
///     f(m) = min over j = 1..min(r, m) of  f(m-j) + min(j*alpha, (d - (m-j))*beta)
std::vector<int64_t> rank_profile(int k, int d, int r, int64_t alpha, int64_t beta);

/// Packets that a slot stores, and that a helper sends, for each stripe.
struct Point {
  int64_t alpha;
  int64_t beta;
  bool operator==(const Point&) const = default;
};

/// The corners of the storage/traffic trade-off, each in lowest terms. The first is minimum
/// storage and the last is minimum bandwidth.
std::vector<Point> corners(int k, int d, int r);

/// `helpers` slots send `packets` each.
struct RepairCost {
  int helpers;
  int packets;
  int total() const { return helpers * packets; }
  bool operator==(const RepairCost&) const = default;
};

/// The packets that each helper sends, for each stripe.
using Shares = std::vector<int>;

/// Whether `shares`, heard by all of `newcomers`, let them restore `profile`.
bool suffices(const std::vector<int64_t>& profile, int newcomers, Shares shares);

}  // namespace mendcast
