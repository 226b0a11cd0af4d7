// A code: the paper's parameters, and what follows from them.
#pragma once

#include <string>
#include <string_view>

#include "common/theory/capacity.h"
#include "mendcast/result.h"

namespace mendcast {

struct Code {
  int n = 0;      ///< Slots in a group.
  int k = 0;      ///< Any k slots give the data back.
  int d = 0;      ///< Helpers in a round.
  int r = 0;      ///< Failures that start a round.
  int alpha = 0;  ///< Packets that a slot stores, of each stripe.
  int beta = 0;   ///< Packets that a helper sends, of each stripe.
  int width = 1;  ///< Rows to a packet: 1 over GF(2^8), 2 over GF(2^16).

  std::vector<int64_t> profile() const { return rank_profile(k, d, r, alpha, beta); }
  /// B, the packets of data in a stripe.
  int capacity() const { return static_cast<int>(profile().back()); }
  /// The shape of one slot's part of the generator, over GF(2^8).
  int rows() const { return alpha * width; }
  int columns() const { return capacity() * width; }
  /// W, the shards that a put must sync before it counts.
  int write_quorum() const;

  bool operator==(const Code&) const = default;
};

inline constexpr std::string_view default_code = "n=11,k=4,d=9,r=2";

/// Reads "n=11,k=4,d=9,r=2[,alpha=4,beta=1]". `point` is "min-storage", "min-bandwidth" or
/// empty. Gives a code that is sound in theory; `check_practical` says whether it can be run.
Result<Code> parse_code(std::string_view text, std::string_view point = "");
/// The same for a code that is to hold data. No text stands for the default.
Result<Code> parse_practical_code(std::string_view text, std::string_view point);
Result<> check_point(std::string_view point);

/// Checks the parameters against each other, and chooses the field.
Result<Code> make_code(int n, int k, int d, int r, Point point);

/// Roughly what it takes to check one newcomer's rows.
double planning_steps(const Code& code);

/// Refuses a code whose stripes or whose planning would be too large.
Result<> check_practical(const Code& code);

std::string to_string(const Code& code);

/// The number of ways to choose m of n.
double choose(int n, int m);

/// The set sizes m at which the profile must be checked. The rest follow from the size above.
std::vector<int> binding_sizes(const Code& code);

/// The least that restores `newcomers` slots when `available` can help. That is the code's own
/// d and beta when it applies, and nothing when fewer than k can help.
std::optional<RepairCost> repair_cost(const Code& code, int newcomers, int available);

}  // namespace mendcast
