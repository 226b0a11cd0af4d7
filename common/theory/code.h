// The parameters of an erasure code, in the paper's notation, and the values derived from them.
#pragma once

#include <string>
#include <string_view>

#include "common/theory/capacity.h"
#include "mendcast/result.h"

namespace mendcast {

struct Code {
  int n = 0;      ///< The number of slots in a group.
  int k = 0;      ///< Any k slots are enough to decode the data.
  int d = 0;      ///< The number of helpers in a repair round.
  int r = 0;      ///< The number of failures that triggers a round.
  int alpha = 0;  ///< Packets that a slot stores per stripe.
  int beta = 0;   ///< Packets that a helper sends per stripe.
  int width = 1;  ///< Rows per packet: 1 over GF(2^8), or 2 over GF(2^16).

  std::vector<int64_t> profile() const { return rank_profile(k, d, r, alpha, beta); }
  /// Returns B, the number of data packets in a stripe.
  int capacity() const { return static_cast<int>(profile().back()); }
  /// These return the dimensions, over GF(2^8), of one slot's part of the generator matrix.
  int rows() const { return alpha * width; }
  int columns() const { return capacity() * width; }
  /// Returns W, the number of shards that must be durable before a put can commit.
  int write_quorum() const;

  bool operator==(const Code&) const = default;
};

inline constexpr std::string_view default_code = "n=11,k=4,d=9,r=2";

/// Parses text such as "n=11,k=4,d=9,r=2[,alpha=4,beta=1]". If the text omits alpha and beta,
/// `point` chooses them: it is "min-storage", "min-bandwidth", or empty for minimum storage. The
/// result is valid in theory, but may still fail `check_practical`.
Result<Code> parse_code(std::string_view text, std::string_view point = "");
/// Parses a code that will store real data, and applies `check_practical`. Empty text selects
/// `default_code`.
Result<Code> parse_practical_code(std::string_view text, std::string_view point);
/// Validates the `point` argument of `parse_code`.
Result<> check_point(std::string_view point);

/// Checks that the parameters are consistent, and chooses between GF(2^8) and GF(2^16).
Result<Code> make_code(int n, int k, int d, int r, Point point);

/// Estimates the number of field operations needed to check one newcomer's rows against the rank
/// profile.
double planning_steps(const Code& code);

/// Rejects a code whose stripes would be too large, or whose repairs would take too long to plan.
Result<> check_practical(const Code& code);

std::string to_string(const Code& code);

/// Returns the binomial coefficient C(n, m).
double choose(int n, int m);

/// Returns the subset sizes m at which the rank profile must be checked. At every other size, the
/// check is implied by the one for the next larger size.
std::vector<int> binding_sizes(const Code& code);

/// Returns the cheapest way to repair `newcomers` slots with at most `available` helpers. For r
/// newcomers and at least d helpers, that is the code's own d and beta. Returns std::nullopt if
/// fewer than k helpers are available.
std::optional<RepairCost> repair_cost(const Code& code, int newcomers, int available);

}  // namespace mendcast
