// A plan is data: who sends what to whom, and what each newcomer keeps. Nodes carry out plans
// and know no strategy.
//
// Sources are the shards that a plan reads, and targets the shards that it makes. A plan knows
// each by its position alone; whoever runs it says which nodes they are on.
#pragma once

#include "common/coding/matrix.h"

namespace mendcast {

struct Transfer {
  /// A source if `inputs` is empty. Otherwise a target, which passes on what it heard.
  int sender = 0;
  /// Earlier transfers. The matrix applies to their rows, stacked, or else to the source's.
  std::vector<int> inputs;
  Matrix matrix;
  /// Targets. More than one means multicast.
  std::vector<int> receivers;
};

/// A target's rows: `matrix` times the stacked rows of the transfers `inputs`.
struct Store {
  std::vector<int> inputs;
  Matrix matrix;
};

struct Plan {
  std::vector<Transfer> transfers;
  std::vector<Store> stores;  ///< One for each target.

  /// Rows on the wire for each stripe.
  int rows_sent() const;
  /// Rows that the sources read for that.
  int rows_read() const;
  bool multicasts() const;
};

/// The rows that each transfer carries, given those of the sources.
std::vector<Matrix> carried_rows(const Plan& plan, const std::vector<Matrix>& sources);

/// The rows that `store` keeps, given `carried_rows`.
Matrix stored_rows(const Store& store, const std::vector<Matrix>& carried);

/// The same stored rows, with every transfer sent to each of its receivers in turn.
Plan as_unicast(const Plan& plan);

/// The same stored rows, all made by the first target, which forwards the others theirs. Every
/// transfer of `plan` comes from a source.
Plan as_centralized(const Plan& plan);

/// The cheaper of those two.
Plan without_multicast(const Plan& plan);

}  // namespace mendcast
