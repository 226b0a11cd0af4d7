// Which group and which of its nodes take a batch of puts, if any have the room.
#pragma once

#include "controller/members/ledger_replicator.h"

namespace mendcast::controller {

struct Admission {
  uint32_t group;
  std::vector<ShardLocation> takers;  ///< At least W of them are current.
  DiskSpace need;                     ///< On each.
};

using GroupFilter = std::function<bool(const Group&)>;

inline bool is_staying(const Group& group) { return !group.record.draining(); }
inline GroupFilter only(uint32_t id) {
  return [id](const Group& group) { return group.id == id; };
}

/// A group that is draining is the last resort. `promised` is the room on each node that the puts
/// under way have been given, by group.
Result<Admission> admit_puts(const State& state, const MembershipView& members,
                             const LedgerReplicator& replicator, const pb::BeginPuts& request,
                             const GroupFilter& is_eligible,
                             std::map<uint32_t, DiskSpace> promised);

}  // namespace mendcast::controller
