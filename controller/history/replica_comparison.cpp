#include "controller/history/replica_comparison.h"

namespace mendcast::controller {
namespace {

// Returns true if the cursor's term is in `last_sequences`, and the cursor does not go beyond the
// last sequence number of that term.
template <typename Terms>
bool is_within(const Terms& last_sequences, const pb::Cursor& cursor) {
  const auto term = last_sequences.find(cursor.term());
  return term != last_sequences.end() && cursor.sequence() <= term->second;
}

// Returns true if the replica was written by this catalog in its current or an earlier term, or in
// the term from which the catalog was recovered, and is not ahead of the catalog.
bool is_prefix(const State& state, const pb::GroupRecord& record, const pb::Cursor& cursor) {
  if (cursor.term() == state.cluster.term()) return cursor.sequence() <= record.sequence();
  if (cursor.term() == record.recovered_term())
    return cursor.sequence() <= record.recovered_through();
  return is_within(*state.terms, cursor);
}

}  // namespace

bool has_missed_retirement(const State& state, const pb::Cursor& retirement) {
  return retirement.group() > 0 && retirement.epoch() >= state.cluster.forced_epoch() &&
         !state.cluster.retired_groups().contains(retirement.group());
}

ReplicaRelation compare_with_catalog(const State& state, const pb::Cursor& cursor) {
  const pb::ClusterRecord& cluster = state.cluster;
  if (missed_by_retirement(cluster.left_out(), cursor)) return ReplicaRelation::stranded;
  if (is_retired(cluster.retired_groups(), cursor)) return ReplicaRelation::obsolete;
  // The catalog has every change that was acknowledged before its settled epoch, except for those
  // that a forced start missed.
  const bool is_settled = cursor.epoch() < cluster.settled_epoch();
  const auto group = state.groups.find(cursor.group());
  if (group == state.groups.end() || cursor.epoch() < group->second.record.founding_epoch()) {
    if (missed_by_forced_start(cursor, cluster.forced_epoch(), 0)) {
      // A group that never opened has no data, and its number may have been used again.
      const bool is_replaced = cursor.forming() && group != state.groups.end();
      return is_replaced ? ReplicaRelation::obsolete : ReplicaRelation::stranded;
    }
    return is_settled ? ReplicaRelation::obsolete : ReplicaRelation::newer;
  }
  const pb::GroupRecord& record = group->second.record;
  if (missed_purge(cursor, record.purged_through())) return ReplicaRelation::outdated;
  if (is_prefix(state, record, cursor)) return ReplicaRelation::prefix;
  if (is_within(record.merged(), cursor)) return ReplicaRelation::outdated;
  if (missed_by_forced_start(cursor, cluster.forced_epoch(), record.forced_after()))
    return ReplicaRelation::newer;
  return is_settled || cursor.sequence() <= record.recovered_through() ? ReplicaRelation::outdated
                                                                       : ReplicaRelation::newer;
}

}  // namespace mendcast::controller
