// Compares a node's ledger replica with the catalog, using only the replica's cursor. This plays
// the part of Raft's log consistency check, except that a replica which may be ahead is never
// overwritten: the catalog is distrusted instead (rule 7 in docs/history.md).
#pragma once

#include <algorithm>

#include "controller/catalog/state.h"

namespace mendcast::controller {

enum class ReplicaRelation {
  /// The replica is an earlier state of the catalog's ledger. Replication resumes from its cursor.
  prefix,
  /// The replica cannot be resumed, but has no acknowledged change that the catalog lacks. The
  /// ledger is resent from scratch.
  outdated,
  /// The replica may have an acknowledged change that the catalog lacks.
  newer,
  /// The replica's group is not in the catalog, and either is retired or never took a write.
  obsolete,
  /// The replica has data that a forced start missed, and its group is not in the catalog.
  stranded,
};

ReplicaRelation compare_with_catalog(const State& state, const pb::Cursor& cursor);

/// Returns true if the replica belongs to a retired group. `retired` maps each such group to the
/// epoch of its retirement. A replica from a later epoch in which the group is not closed does not
/// count: it comes from a forced start that went on using the group.
inline bool is_retired(const google::protobuf::Map<uint32_t, uint32_t>& retired,
                       const pb::Cursor& cursor) {
  return retired.contains(cursor.group()) &&
         (std::ranges::count(cursor.closed_groups(), cursor.group()) > 0 ||
          cursor.epoch() <= retired.at(cursor.group()));
}

/// Returns true if a node has recorded a retirement that the catalog does not know of, which shows
/// that the catalog is out of date. Retirements from before the last forced start are ignored.
bool has_missed_retirement(const State& state, const pb::Cursor& retirement);

/// Returns true if the replica has entries that a forced start did not see. That start took place
/// in `forced_epoch`, and knew the ledger up to sequence number `forced_after`. The replica is
/// either older than that start, or belongs to the history of a different forced start.
inline bool missed_by_forced_start(const pb::Cursor& cursor, uint32_t forced_epoch,
                                   uint64_t forced_after) {
  return (cursor.epoch() < forced_epoch || cursor.forced_epoch() != forced_epoch) &&
         cursor.sequence() > forced_after;
}

/// Returns true if the replica's group was retired without the entries that a forced start missed.
inline bool missed_by_retirement(const pb::LeftOut& left_out, const pb::Cursor& cursor) {
  const auto known = left_out.retired().find(cursor.group());
  return known != left_out.retired().end() &&
         missed_by_forced_start(cursor, known->second.forced_epoch(), known->second.forced_after());
}

/// Returns true if the replica may have missed tombstones that have since been purged. Using such a
/// replica would bring the deleted objects back.
inline bool missed_purge(const pb::Cursor& cursor, uint64_t purged_through) {
  return std::max(cursor.sequence(), cursor.purged_through()) < purged_through;
}

}  // namespace mendcast::controller
