// docs/history.md defines cursors, epochs and terms. A term is a random id, not Raft's counter.
#include "controller/history/recovery_plan.h"

#include <algorithm>

#include "controller/history/replica_comparison.h"

namespace mendcast::controller {
namespace {

using Source = RecoveryPlan::Source;

// Returns true if the replica at `later` has every acknowledged change of the replica at `cursor`.
// Anything that only the older replica has was then never acknowledged.
bool is_settled_by(const pb::Cursor& cursor, const pb::Cursor& later, uint64_t forced_after) {
  return cursor.epoch() < later.settled_epoch() &&
         !missed_by_forced_start(cursor, later.forced_epoch(), forced_after);
}

// Returns all complete replicas of all groups, newest first.
std::vector<Source> complete_replicas(const NodeReplicas& replicas) {
  std::vector<Source> all;
  for (const auto& [node, replica] : replicas) {
    for (const auto& [group, cursor] : replica.cursors) {
      if (!cursor.partial()) all.push_back({node, cursor});
    }
  }
  std::ranges::stable_sort(all, std::greater(),
                           [](const Source& source) { return recency(source.cursor); });
  return all;
}

// Copies into `newest` the group retirements that `older` records and that a forced start missed. A
// group that `newest` still lists is in use, and is not retired.
void add_missed_retirements(const pb::Cursor& older, pb::Cursor& newest) {
  for (const auto& [group, epoch] : older.retired_groups()) {
    if (!newest.groups().contains(group)) newest.mutable_retired_groups()->insert({group, epoch});
  }
  for (const auto& [group, known] : older.left_out().retired()) {
    if (!newest.groups().contains(group) && older.epoch() < newest.forced_epoch())
      newest.mutable_left_out()->mutable_retired()->insert({group, known});
  }
}

// Returns the groups to recover, each with its founding epoch. These are the groups that `newest`
// lists, and any others whose replicas may have acknowledged changes.
std::map<uint32_t, uint32_t> groups_to_recover(const std::vector<Source>& sources,
                                               const pb::Cursor& newest) {
  std::map<uint32_t, uint32_t> groups(newest.groups().begin(), newest.groups().end());
  for (const auto& [node, cursor] : sources) {
    // Skip a replica that is settled or whose group is retired, unless that retirement missed it.
    if (!missed_by_retirement(newest.left_out(), cursor) &&
        (is_settled_by(cursor, newest, 0) || is_retired(newest.retired_groups(), cursor)))
      continue;
    const auto listed = cursor.groups().find(cursor.group());
    groups.try_emplace(cursor.group(), listed == cursor.groups().end() ? 0 : listed->second);
  }
  return groups;
}

// Reduces `sources`, which is sorted newest first, to the replicas that are worth merging. A
// replica is dropped if a newer one is of the same term, if it could bring deleted objects back, or
// if the newest replica has all of its acknowledged changes.
void drop_redundant(std::vector<Source>& sources) {
  const pb::Cursor best = sources[0].cursor;
  uint64_t purged = 0;
  for (const Source& source : sources) purged = std::max(purged, source.cursor.purged_through());
  std::set<uint64_t> terms = {best.term()};
  const auto is_redundant = [&](const Source& source) {
    // In format 1, a replica that was being resent from scratch looks complete, so no replica can
    // be assumed to cover another.
    const bool term_is_covered =
        !best.groups().empty() && !terms.insert(source.cursor.term()).second;
    return term_is_covered || missed_purge(source.cursor, purged) ||
           is_settled_by(source.cursor, best, best.forced_after());
  };
  std::vector<Source> kept = {sources[0]};
  for (const Source& source : std::span(sources).subspan(1)) {
    if (!is_redundant(source)) kept.push_back(source);
  }
  sources = kept;
}

// Returns what is still missing after the recovery. A replica from a history that a forced start
// missed may name holders and groups of which the newer history has never heard.
LeftOut find_left_out(const RecoveryPlan& plan, const NodeReplicas& replicas) {
  LeftOut left_out(plan.newest.left_out());
  const auto add_groups_of = [&](const pb::Cursor& cursor) {
    for (const auto& [group, founding_epoch] : cursor.groups()) left_out.groups.insert(group);
  };
  add_groups_of(plan.newest);
  for (const auto& [group, ledger] : plan.ledgers) {
    for (const auto& [node, cursor] : ledger.sources) {
      if (cursor.groups().empty() || cursor.epoch() >= plan.newest.forced_epoch()) continue;
      add_groups_of(cursor);
      left_out.add(LeftOut(cursor.left_out()));
      left_out.add_holders(replicas.at(node).layouts.at(group),
                           [&](const Id& holder) { return !replicas.contains(holder); });
    }
  }
  std::erase_if(left_out.groups, [&](uint32_t group) {
    return plan.ledgers.contains(group) || plan.newest.retired_groups().contains(group);
  });
  return left_out;
}

}  // namespace

Id choose_cluster(const NodeReplicas& replicas) {
  Id chosen;
  for (const auto& [node, replica] : replicas) {
    if (!replica.blank && !replica.cluster.empty()) return replica.cluster;
    if (chosen.empty()) chosen = replica.cluster;
  }
  return chosen;
}

Result<RecoveryPlan> plan_recovery(const pb::ClusterRecord& cluster, NodeReplicas replicas,
                                   bool force) {
  RecoveryPlan plan{.cluster = choose_cluster(replicas)};
  // Ignore other clusters' nodes, and nodes that have not yet promised or sent all their layouts.
  std::erase_if(replicas, [&](const auto& entry) {
    const NodeReplica& replica = entry.second;
    return replica.promise.epoch().cluster() != plan.cluster || !replica.has_promised(cluster) ||
           replica.layouts.size() < replica.cursors.size();
  });
  const std::vector<Source> sources = complete_replicas(replicas);
  if (sources.empty())
    return fail(ErrorKind::unavailable, "no node with data has joined; start the nodes");
  plan.newest = sources[0].cursor;
  for (const auto& [node, replica] : replicas)
    plan.newest = std::ranges::max(plan.newest, replica.retirement, {}, recency);
  for (const auto& [node, replica] : replicas)
    add_missed_retirements(replica.retirement, plan.newest);
  for (const Source& source : sources) add_missed_retirements(source.cursor, plan.newest);

  for (const auto& [group, founding_epoch] : groups_to_recover(sources, plan.newest)) {
    RecoveryPlan::Ledger ledger{founding_epoch};
    const pb::Layout* layout = nullptr;
    for (const Source& source : sources) {
      if (source.cursor.group() != group || source.cursor.epoch() < founding_epoch) continue;
      ledger.sources.push_back(source);
      uint64_t& highest = ledger.terms[source.cursor.term()];
      highest = std::max(highest, source.cursor.sequence());
      const pb::Layout& reported = replicas.at(source.node).layouts.at(group);
      if (layout == nullptr && reported.has_code()) layout = &reported;
    }
    if (layout == nullptr) {
      plan.shortfalls.push_back(fmt::format("none of group {}'s nodes has been heard", group));
      continue;
    }
    const Quorum quorum(cluster, replicas, group, founding_epoch, *layout,
                        TRY(read_code(layout->code())));
    if (!quorum.knows_every_change()) {
      plan.shortfalls.push_back(
          fmt::format("{} of group {}'s nodes have been heard, and {} are needed",
                      quorum.complete_replicas, group, quorum.read_quorum));
      // With --force, k nodes are enough. A group with fewer is left out.
      if (quorum.promised_current < quorum.k) continue;
    }
    plan.all_holders_promised = plan.all_holders_promised && quorum.promised == quorum.n;
    drop_redundant(ledger.sources);
    plan.ledgers[group] = std::move(ledger);
  }
  plan.left_out = find_left_out(plan, replicas);
  if (plan.shortfalls.empty() || (force && !plan.ledgers.empty())) return plan;
  return fail(ErrorKind::unavailable, "{}; start the others{}", plan.shortfalls[0],
              plan.ledgers.empty() ? "" : ", or if they are lost, add --force");
}

}  // namespace mendcast::controller
