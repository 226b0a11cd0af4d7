// Chooses the coefficients of a code and of its repairs, by drawing random ones until the rank
// profile holds (see profile_check.h). Planning uses only the generator matrix and no object data,
// so one plan serves every object in a group.
#pragma once

#include <random>

#include "common/planner/plan.h"
#include "common/theory/shares.h"

namespace mendcast {

using Random = std::mt19937_64;

/// A group's generator matrix, split by slot. Each part is `code.rows()` by `code.columns()`.
using Generator = std::vector<Matrix>;

/// Returns a random matrix of `rows` by `columns` elements of the code's field. For a code over
/// GF(2^16), the element a + by of GF(2^8)[y]/(y^2 + y + 0x20) is represented by the 2x2 block [[a,
/// 0x20 b], [b, a + b]].
Matrix random_matrix(const Code& code, int rows, int columns, Random& random);

/// Returns a random generator that satisfies the rank profile, for a new group.
Result<Generator> draw_generator(const Code& code, Random& random);

/// The result of `plan_repair`.
struct Repair {
  Plan plan;
  std::vector<int> helpers;      ///< The slot of each source.
  std::vector<Matrix> new_rows;  ///< Each target's new part of the generator.
  int draws = 0;                 ///< How many times the search drew rows for a newcomer.
};

/// Returns the helpers that `plan_repair` would choose, and a plan of the same shape, but does not
/// search for valid coefficients. Returns std::nullopt if `strategy` cannot use these helpers.
std::optional<Repair> outline_repair(const Code& code, Strategy strategy, int targets,
                                     const std::vector<int>& candidates, Speeds speeds);

/// Plans a repair that gives new rows to the slots in `lost`, which become the plan's targets.
///
/// `helper_shares` selects the helpers from `candidates`. Where the rank profile allows it, helpers
/// send stored rows unchanged, which reduces disk reads. Slots in neither list are down, but the
/// profile must still hold for them. `speeds` has one entry per candidate; if it is empty, all are
/// equally fast.
///
/// If it can, the plan also keeps the profile with the first few of the `former` generations' rows,
/// as if those were further slots. See returns.h.
Result<Repair> plan_repair(const Code& code, Strategy strategy, const Generator& generator,
                           const std::vector<int>& lost, const std::vector<int>& candidates,
                           Random& random, Speeds speeds = {},
                           const std::vector<Matrix>& former = {});

}  // namespace mendcast
