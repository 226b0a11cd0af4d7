#include "controller/history/rebuild.h"

#include <algorithm>

#include "controller/history/upkeep.h"

namespace mendcast::controller {
namespace {

// Makes `write` the one that stands under its name, unless a later write or delete is known.
Result<> contend(Transaction& change, const pb::Write& write, const std::string& key) {
  const std::string name_key = keys::names + write.object().name();
  const std::optional<std::string> rival_key = TRY(change.get(name_key));
  if (rival_key == key) return {};
  const pb::Write rival =
      rival_key ? TRY(load<pb::LedgerEntry>(change, *rival_key))->write() : pb::Write();
  const bool wins = precedence(write) > precedence(rival);
  if (wins) change.put(name_key, key);
  const pb::Write& winner = wins ? write : rival;
  if (!rival_key || (wins ? rival : write).deleted()) return {};
  change.supersede(wins ? *rival_key : key, winner.group(), winner.order());
  return {};
}

// Calls `change_for` on every entry under `prefix`, with one transaction for each page.
Result<> revise(Catalog& catalog, const std::string& prefix,
                const std::function<Result<>(Transaction&, const kv::Entry&)>& change_for) {
  return for_each_page(catalog.store(), prefix, [&](const std::vector<kv::Entry>& page) {
    return catalog.update([&](Transaction& change) -> Result<> {
      for (const kv::Entry& entry : page) TRY(change_for(change, entry));
      return {};
    });
  });
}

// Histories that have forked may have given one number to two entries.
Result<bool> merge_entry(Transaction& change, uint32_t group, pb::LedgerEntry entry) {
  const std::string key = keys::of(group, entry);
  const auto taken = TRY(change.get(keys::sequences(group) + kv::number_key(entry.sequence())));
  if (taken && taken != key) {
    const auto known = TRY(load<pb::LedgerEntry>(change, key));
    if (known && known->sequence() > entry.sequence()) return false;
    entry.set_sequence(change.next_sequence());
  }
  return change.merge(group, entry);
}

// Gives whether the copy had anything new.
Result<bool> merge_copy(Catalog& catalog, const RecoveryPlan::Source& source,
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

Result<> merge_ledger(Catalog& catalog, uint32_t group, const RecoveryPlan::Ledger& ledger,
                      const LedgerSource& read) {
  const pb::Cursor& best = ledger.sources[0].cursor;
  TRY(merge_copy(catalog, ledger.sources[0], read));
  bool joined = false;
  for (const RecoveryPlan::Source& other : std::span(ledger.sources).subspan(1))
    joined |= TRY(merge_copy(catalog, other, read));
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
    if (!joined && !best.groups().empty()) record.set_recovered_term(best.term());
    pb::ClusterRecord& cluster = change.edit_cluster();
    cluster.set_sequence(std::max(cluster.sequence(), record.sequence()));
    cluster.set_last_group(std::max(cluster.last_group(), group));
    return {};
  });
}

Result<> index_writes(Catalog& catalog, uint32_t group) {
  return revise(catalog, keys::write(group, ""),
                [&](Transaction& change, const kv::Entry& entry) -> Result<> {
                  const pb::Write write = TRY(parse<pb::LedgerEntry>(entry.value)).write();
                  if (!write.deleted()) TRY(change.place(write, ShardLocations()));
                  return write.object().name().empty() ? Result<>()
                                                       : contend(change, write, entry.key);
                });
}

void name_absent_followers(Transaction& change, const pb::Layout& layout) {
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

Result<> conclude(Transaction& change, const RecoveryPlan& plan) {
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
    TRY(change.adopt_layout(id));
    if (std::ranges::count(plan.newest.closed_groups(), id) > 0) {
      change.edit_group(id).set_draining(true);
      change.edit_group(id).set_closed(true);
    }
    const pb::Layout& layout = change.state().group(id).layout;
    if (id == plan.ledgers.begin()->first) *cluster.mutable_code() = layout.code();
    name_absent_followers(change, layout);
    if (change.state().group(id).record.forming())
      change.edit_group(id).set_listed_at(cluster.sequence() + 1);
  }
  // Ledgers of format 1 do not list the groups, so one may have been missed there too.
  if (!plan.shortfalls.empty() || plan.newest.groups().empty()) note_force(change);
  return {};
}

}  // namespace

Result<> rebuild(Catalog& catalog, const RecoveryPlan& plan, const LedgerSource& read) {
  for (const auto& [group, ledger] : plan.ledgers) TRY(merge_ledger(catalog, group, ledger, read));
  for (const auto& [group, ledger] : plan.ledgers) TRY(index_writes(catalog, group));
  TRY(revise(catalog, keys::names, [](Transaction& change, const kv::Entry& entry) -> Result<> {
    if (!TRY(load_write(change, entry.value))) change.erase(entry.key);
    return {};
  }));
  return catalog.update([&](Transaction& change) { return conclude(change, plan); });
}

}  // namespace mendcast::controller
