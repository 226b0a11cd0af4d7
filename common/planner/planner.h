// Draws coefficients until the rank profile holds. It works on the generator alone, before any
// byte moves, and one plan then serves every object of the group.
#pragma once

#include <random>

#include "common/planner/plan.h"
#include "common/theory/shares.h"

namespace mendcast {

using Random = std::mt19937_64;

/// Each slot's rows: `code.rows()` by `code.columns()`.
using Generator = std::vector<Matrix>;

/// A random matrix of `rows` by `columns` packets. In a wide code, a + by in
/// GF(2^8)[y]/(y^2 + y + 0x20) appears as the block [[a, 0x20 b], [b, a + b]].
Matrix random_matrix(const Code& code, int rows, int columns, Random& random);

Result<Generator> draw_generator(const Code& code, Random& random);

struct Repair {
  Plan plan;
  std::vector<int> helpers;      ///< The slot of each source.
  std::vector<Matrix> new_rows;  ///< Of each target.
  int draws = 0;                 ///< Of newcomers' rows, in the search for it.
};

/// Plans new rows for the slots `lost`, which are the plan's targets. Helpers are taken from
/// `candidates` as `helper_shares` says, and send rows as they lie on their disks wherever the
/// profile allows it. Slots in neither list are down, and the profile covers them too. With no
/// `speeds`, all are alike.
Result<Repair> plan_repair(const Code& code, Strategy strategy, const Generator& generator,
                           const std::vector<int>& lost, const std::vector<int>& candidates,
                           Random& random, Speeds speeds = {});

}  // namespace mendcast
