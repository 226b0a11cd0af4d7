// A node that returns after it has been replaced keeps its retired shards. These pure functions
// decide when such shards take the place of a repair.
#pragma once

#include "common/kv/store.h"
#include "controller/catalog/state.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Gives `slot` to the node that has the `kept` shards, whose coefficients are `rows`.
struct Reinstatement {
  int slot;
  ShardLocation kept;
  Matrix rows;
};

/// Matches the `failed` slots with those of the `spares` whose shards fit the rank profile and need
/// less traffic than a round. The spares must have been audited.
Result<std::vector<Reinstatement>> choose_reinstatements(kv::Reader& store, const State& state,
                                                         const Group& group,
                                                         const MembershipView& members,
                                                         std::vector<int> failed,
                                                         const std::vector<Id>& spares);

/// Returns the rows that a round for `newcomers` should stay compatible with, so that their nodes
/// can be reinstated later. The nodes that are most likely to be available come first.
Result<std::vector<Matrix>> former_rows(kv::Reader& store, const State& state, const Group& group,
                                        const MembershipView& members,
                                        const std::vector<ShardLocation>& newcomers);

/// Estimates the bytes that remain to be sent if a round is cancelled, and its slots go back to the
/// `replaced` nodes. Returns std::nullopt unless one of those is among the audited `spares`, and
/// all of them can have their slots back.
std::optional<double> cost_of_cancelling(const State& state, const SlotPolicy& policy,
                                         const Group& group,
                                         const std::vector<ShardLocation>& replaced,
                                         const std::vector<Id>& spares);

}  // namespace mendcast::controller
