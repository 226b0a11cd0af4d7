#include "controller/history/rebuild.h"

#include <algorithm>

#include "controller/history/protocol_changes.h"

namespace mendcast::controller {
namespace {

// Points the object's name at `write`, unless a later write or tombstone of that name is already
// known. Whichever of the two loses is superseded, unless it is a tombstone.
Result<> resolve_name(Transaction& change, const pb::Write& write, const std::string& key) {
  const std::string name_key = keys::names + write.object().name();
  const std::optional<std::string> incumbent_key = TRY(change.get(name_key));
  if (incumbent_key == key) return {};
  const pb::Write incumbent =
      incumbent_key ? TRY(load<pb::LedgerEntry>(change, *incumbent_key))->write() : pb::Write();
  const bool wins = precedence(write) > precedence(incumbent);
  if (wins) change.put(name_key, key);
  const pb::Write& winner = wins ? write : incumbent;
  if (!incumbent_key || (wins ? incumbent : write).deleted()) return {};
  change.supersede(wins ? *incumbent_key : key, winner.group(), winner.order());
  return {};
}

// Calls `change_for` on every entry under `prefix`, with one transaction for each page.
Result<> update_each(Catalog& catalog, const std::string& prefix,
                     const std::function<Result<>(Transaction&, const kv::Entry&)>& change_for) {
  return for_each_page(catalog.store(), prefix, [&](const std::vector<kv::Entry>& page) {
    return catalog.update([&](Transaction& change) -> Result<> {
      for (const kv::Entry& entry : page) TRY(change_for(change, entry));
      return {};
    });
  });
}

// Merges one entry, and returns whether it was new. Histories that have diverged may have used one
// sequence number for two different entries, in which case this entry gets a new number.
Result<bool> merge_entry(Transaction& change, uint32_t group, pb::LedgerEntry entry) {
  const std::string key = keys::of(group, entry);
  const auto occupant =
      TRY(change.get(keys::sequences(group) + kv::encode_key_number(entry.sequence())));
  if (occupant && occupant != key) {
    const auto known = TRY(load<pb::LedgerEntry>(change, key));
    if (known && known->sequence() > entry.sequence()) return false;
    entry.set_sequence(change.next_sequence());
  }
  return change.merge(group, entry);
}

// Merges one node's replica into the catalog. Returns whether it added anything.
Result<bool> merge_replica(Catalog& catalog, const RecoveryPlan::Source& source,
                           const LedgerSource& read) {
  const uint32_t group = source.cursor.group();
  bool added = false;
  pb::ReadLedger request;
  request.set_group(group);
  for (;;) {
    const pb::LedgerPage page = TRY(read(source.node, request));
    if (page.entries().empty()) return added;
    TRY(catalog.update([&](Transaction& change) -> Result<> {
      for (const pb::LedgerEntry& entry : page.entries())
        added |= TRY(merge_entry(change, group, entry));
      return {};
    }));
    request.set_after(keys::of(group, *page.entries().rbegin()));
  }
}

// Merges all the chosen replicas of a group's ledger. Records how far each was merged, so that
// compare_with_catalog() does not later take those replicas to be newer than the catalog.
Result<> merge_ledger(Catalog& catalog, uint32_t group, const RecoveryPlan::Ledger& ledger,
                      const LedgerSource& read) {
  const pb::Cursor& best = ledger.sources[0].cursor;
  TRY(merge_replica(catalog, ledger.sources[0], read));
  bool others_added = false;
  for (const RecoveryPlan::Source& other : std::span(ledger.sources).subspan(1))
    others_added |= TRY(merge_replica(catalog, other, read));
  return catalog.update([&](Transaction& change) -> Result<> {
    pb::GroupRecord& record = change.edit_group(group);
    for (const auto& [node, cursor] : ledger.sources) {
      uint64_t& merged = (*record.mutable_merged())[cursor.term()];
      merged = std::max(merged, cursor.sequence());
      record.set_sequence(std::max(record.sequence(), cursor.sequence()));
      record.set_purged_through(std::max(record.purged_through(), cursor.purged_through()));
    }
    record.set_founding_epoch(ledger.founding_epoch);
    record.set_recovered_through(record.sequence());
    record.set_last_removal(record.sequence());
    record.set_forced_after(best.forced_after());
    record.set_forming(best.forming());
    record.set_draining(best.draining());
    if (!others_added && !best.groups().empty()) record.set_recovered_term(best.term());
    pb::ClusterRecord& cluster = change.edit_cluster();
    cluster.set_sequence(std::max(cluster.sequence(), record.sequence()));
    cluster.set_last_group(std::max(cluster.last_group(), group));
    return {};
  });
}

// Builds the name index for a group's writes, and places each write with no shard locations.
Result<> index_writes(Catalog& catalog, uint32_t group) {
  return update_each(
      catalog, keys::write(group, ""),
      [&](Transaction& change, const kv::Entry& entry) -> Result<> {
        const pb::Write write = TRY(parse<pb::LedgerEntry>(entry.value)).write();
        if (!write.deleted()) TRY(change.place(write, ShardLocations()));
        return write.object().name().empty() ? Result<>() : resolve_name(change, write, entry.key);
      });
}

// Creates a node record for each follower in `layout` that has not joined yet.
void add_absent_followers(Transaction& change, const pb::Layout& layout) {
  for (const Id& node : layout.followers()) {
    if (change.state().nodes.contains(node)) continue;
    const auto slot = std::ranges::find(layout.slots(), node, &pb::Slot::node);
    const bool named =
        slot != layout.slots().end() && !change.state().node_named(slot->node_name());
    pb::NodeRecord absent;
    absent.set_id(node);
    absent.set_name(named ? slot->node_name() : "absent~" + to_hex(node).substr(0, 4));
    change.set_node(absent);
  }
}

// Restores the cluster-wide fields from the newest cursor, and clears the recovery mark.
Result<> finish_recovery(Transaction& change, const RecoveryPlan& plan) {
  pb::ClusterRecord& cluster = change.edit_cluster();
  cluster.set_id(plan.cluster);
  cluster.set_recovering(false);
  cluster.set_settled_epoch(plan.newest.settled_epoch());
  cluster.set_forced_epoch(plan.newest.forced_epoch());
  cluster.set_last_group(std::max(cluster.last_group(), plan.newest.last_group()));
  cluster.set_rebalancing(plan.newest.rebalancing());
  *cluster.mutable_retired_groups() = plan.newest.retired_groups();
  for (const auto& [id, ledger] : plan.ledgers) {
    cluster.mutable_retired_groups()->erase(id);
    TRY(change.reload_layout(id));
    if (std::ranges::count(plan.newest.closed_groups(), id) > 0) {
      change.edit_group(id).set_draining(true);
      change.edit_group(id).set_closed(true);
    }
    const pb::Layout& layout = change.state().group(id).layout;
    if (id == plan.ledgers.begin()->first) *cluster.mutable_code() = layout.code();
    add_absent_followers(change, layout);
    if (change.state().group(id).record.forming())
      change.edit_group(id).set_listed_at(cluster.sequence() + 1);
  }
  // Ledgers of format 1 do not list the groups, so a recovery from them may have missed a whole
  // group. It is therefore recorded as forced too.
  if (!plan.shortfalls.empty() || plan.newest.groups().empty()) record_forced_start(change);
  return {};
}

}  // namespace

Result<> rebuild(Catalog& catalog, const RecoveryPlan& plan, const LedgerSource& read) {
  for (const auto& [group, ledger] : plan.ledgers) TRY(merge_ledger(catalog, group, ledger, read));
  for (const auto& [group, ledger] : plan.ledgers) TRY(index_writes(catalog, group));
  // Remove the names whose latest entry is a tombstone.
  TRY(update_each(catalog, keys::names,
                  [](Transaction& change, const kv::Entry& entry) -> Result<> {
                    if (!TRY(load_write(change, entry.value))) change.erase(entry.key);
                    return {};
                  }));
  return catalog.update([&](Transaction& change) { return finish_recovery(change, plan); });
}

}  // namespace mendcast::controller
