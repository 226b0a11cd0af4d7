// Which group and which of its nodes take a batch of puts, if any have the room.
#pragma once

#include "controller/members/ledger_replicator.h"

namespace mendcast::controller {

struct Admission {
  uint32_t group;
  std::vector<Holding> takers;  ///< At least W of them are current.
  Room need;                    ///< On each.
};

/// `promised` is the room on each node that the puts under way have been given, by group.
Result<Admission> admit_puts(const State& state, const MembershipView& members,
                             const LedgerReplicator& replicator, const pb::BeginPuts& request,
                             std::optional<uint32_t> only_group, std::map<uint32_t, Room> promised);

}  // namespace mendcast::controller
