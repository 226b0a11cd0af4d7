// Admission control for puts: chooses the group, and the nodes in it, that will store a batch.
#pragma once

#include "controller/members/ledger_replicator.h"

namespace mendcast::controller {

struct Admission {
  uint32_t group;
  /// Where the shards go. At least W are current holders, and the rest may be drain successors.
  std::vector<ShardLocation> targets;
  DiskSpace need;  ///< The space that the batch needs on each node.
};

using GroupFilter = std::function<bool(const Group&)>;

/// Returns true unless the group is being drained.
inline bool is_staying(const Group& group) { return !group.record.draining(); }
/// Returns a filter that accepts only the group `id`.
inline GroupFilter only(uint32_t id) {
  return [id](const Group& group) { return group.id == id; };
}

/// The space that puts in progress have reserved on each node, by group.
using Reservations = std::map<uint32_t, DiskSpace>;

/// Returns true if the group's slots are smaller than `slot_limit`, or if that is 0.
bool is_below_limit(const Group& group, const Reservations& reserved, uint64_t slot_limit);

/// Chooses the eligible group with the most free space, or returns the reason why none can store
/// the batch. A group that is draining, or has reached `slot_limit`, is only a last resort.
Result<Admission> admit_puts(const State& state, const MembershipView& members,
                             const LedgerReplicator& replicator, const pb::BeginPuts& request,
                             const GroupFilter& is_eligible, const Reservations& reserved,
                             uint64_t slot_limit);

/// Returns for how many of its `announced` bytes a put may reserve space, if it has sent `sent` of
/// them in `elapsed`. A put that trickles must not hold space that it may never use.
uint64_t bytes_to_reserve(uint64_t announced, uint64_t sent, Duration elapsed);

}  // namespace mendcast::controller
