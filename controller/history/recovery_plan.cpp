#include "controller/history/recovery_plan.h"

#include <algorithm>

#include "controller/history/standing.h"

namespace mendcast::controller {
namespace {

using Source = RecoveryPlan::Source;

auto age_order(const pb::Cursor& cursor) { return std::pair(cursor.epoch(), cursor.sequence()); }

// Whatever `copy` has beyond `later` was never acknowledged.
bool is_settled_by(const pb::Cursor& copy, const pb::Cursor& later, uint64_t forced_after) {
  return copy.epoch() < later.settled_epoch() &&
         !was_missed(copy, later.forced_epoch(), forced_after);
}

// Nodes that never held an object may have been taken into another cluster by an empty controller.
Id choose_cluster(const NodeReplicas& replicas) {
  Id chosen;
  for (const auto& [node, replica] : replicas) {
    if (!replica.blank && !replica.cluster.empty()) return replica.cluster;
    if (chosen.empty()) chosen = replica.cluster;
  }
  return chosen;
}

// Newest first.
std::vector<Source> whole_copies(const NodeReplicas& replicas) {
  std::vector<Source> all;
  for (const auto& [node, replica] : replicas) {
    for (const auto& [group, cursor] : replica.copies) {
      if (!cursor.partial()) all.push_back({node, cursor});
    }
  }
  std::ranges::stable_sort(all, std::greater(),
                           [](const Source& copy) { return age_order(copy.cursor); });
  return all;
}

// With their founding epochs.
std::map<uint32_t, uint32_t> groups_of(const std::vector<Source>& copies,
                                       const pb::Cursor& newest) {
  std::map<uint32_t, uint32_t> groups(newest.groups().begin(), newest.groups().end());
  for (const auto& [node, cursor] : copies) {
    if (is_settled_by(cursor, newest, 0) || is_retired(newest.retired_groups(), cursor)) continue;
    const auto own = cursor.groups().find(cursor.group());
    groups.try_emplace(cursor.group(), own == cursor.groups().end() ? 0 : own->second);
  }
  return groups;
}

void drop_needless(std::vector<Source>& copies) {
  const pb::Cursor best = copies[0].cursor;
  uint64_t purged = 0;
  for (const Source& copy : copies) purged = std::max(purged, copy.cursor.purged_through());
  std::set<uint64_t> terms = {best.term()};
  const auto is_needless = [&](const Source& copy) {
    // In format 1 a copy that was being sent afresh looks whole, so none stands for another.
    const bool has_duplicate = !best.groups().empty() && !terms.insert(copy.cursor.term()).second;
    return has_duplicate || missed_purge(copy.cursor, purged) ||
           is_settled_by(copy.cursor, best, best.forced_after());
  };
  std::vector<Source> kept = {copies[0]};
  for (const Source& copy : std::span(copies).subspan(1)) {
    if (!is_needless(copy)) kept.push_back(copy);
  }
  copies = kept;
}

}  // namespace

Result<RecoveryPlan> plan_recovery(const pb::ClusterRecord& cluster, NodeReplicas replicas,
                                   bool force) {
  RecoveryPlan plan{.cluster = choose_cluster(replicas)};
  std::erase_if(replicas, [&](const auto& entry) {
    const NodeReplica& replica = entry.second;
    return replica.cluster != plan.cluster || !replica.has_promised(cluster) ||
           replica.layouts.size() < replica.copies.size();
  });
  const std::vector<Source> copies = whole_copies(replicas);
  if (copies.empty())
    return fail(ErrorKind::unavailable, "no node with data has joined; start the nodes");
  plan.newest = copies[0].cursor;
  for (const auto& [node, replica] : replicas)
    plan.newest = std::ranges::max(plan.newest, replica.retirement, {}, age_order);

  for (const auto& [group, founding_epoch] : groups_of(copies, plan.newest)) {
    RecoveryPlan::Ledger ledger{founding_epoch};
    const pb::Layout* layout = nullptr;
    for (const Source& copy : copies) {
      if (copy.cursor.group() != group || copy.cursor.epoch() < founding_epoch) continue;
      ledger.sources.push_back(copy);
      const pb::Layout& own = replicas.at(copy.node).layouts.at(group);
      if (layout == nullptr && own.has_code()) layout = &own;
    }
    if (layout == nullptr) {
      plan.shortfalls.push_back(fmt::format("none of group {}'s nodes has been heard", group));
      continue;
    }
    const Quorum quorum(cluster, replicas, group, founding_epoch, *layout,
                        TRY(read_code(layout->code())));
    if (!quorum.knows_every_change()) {
      plan.shortfalls.push_back(
          fmt::format("{} of group {}'s nodes have been heard, and {} are needed", quorum.copies,
                      group, quorum.meets_changes));
      if (quorum.at_hand < quorum.k) continue;
    }
    plan.heard_everyone = plan.heard_everyone && quorum.promised == quorum.n;
    drop_needless(ledger.sources);
    plan.ledgers[group] = std::move(ledger);
  }
  if (plan.shortfalls.empty() || (force && !plan.ledgers.empty())) return plan;
  return fail(ErrorKind::unavailable, "{}; start the others{}", plan.shortfalls[0],
              plan.ledgers.empty() ? "" : ", or if they are lost, add --force");
}

}  // namespace mendcast::controller
