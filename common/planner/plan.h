// A repair plan describes which node sends which rows to which others, and what each newcomer
// stores. A plan is plain data, so nodes can execute it without knowing the strategy behind it.
//
// Sources are the shards that a plan reads, and targets are the shards that it creates. A plan
// identifies both by index. The caller maps the indices to nodes.
#pragma once

#include "common/coding/matrix.h"

namespace mendcast {

/// One stream of coded rows, from one sender to one or more targets.
struct Transfer {
  /// The index of a source if `inputs` is empty. Otherwise, the index of a target that relays rows
  /// it has received.
  int sender = 0;
  /// The indices of earlier transfers. `matrix` is applied to their stacked rows, or to the
  /// source's rows if this list is empty.
  std::vector<int> inputs;
  Matrix matrix;
  /// The indices of the receiving targets. A transfer with more than one is multicast.
  std::vector<int> receivers;
};

/// Describes what one target stores: `matrix` times the stacked rows of the transfers listed in
/// `inputs`. A target with no inputs stores nothing, and takes part only as a relay.
struct Store {
  std::vector<int> inputs;
  Matrix matrix;
};

struct Plan {
  std::vector<Transfer> transfers;
  std::vector<Store> stores;  ///< One for each target.

  /// Returns the number of rows sent per stripe.
  int rows_sent() const;
  /// Returns the number of rows that the sources read from disk per stripe.
  int rows_read() const;
  bool multicasts() const;
  /// Returns the most relays that any row passes through.
  int relay_depth() const;
};

/// Returns the coefficients of the rows that each transfer carries, given the coefficients of the
/// sources.
std::vector<Matrix> carried_rows(const Plan& plan, const std::vector<Matrix>& sources);

/// Returns the coefficients of the rows that `store` produces. `carried` is the result of
/// `carried_rows`.
Matrix stored_rows(const Store& store, const std::vector<Matrix>& carried);

/// Returns an equivalent plan that sends each transfer separately to each of its receivers.
Plan as_unicast(const Plan& plan);

/// Returns an equivalent plan in which the target `hub` computes every target's rows and forwards
/// them. Every transfer in `plan` must come from a source.
Plan as_centralized(const Plan& plan, int hub = 0);

}  // namespace mendcast
