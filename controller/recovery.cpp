#include "controller/recovery.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/base/text.h"

namespace mendcast::controller {
namespace {

// New entries must outrank any that a node which was not heard may still have.
constexpr uint64_t sequence_gap = uint64_t{1} << 32;

// Makes `write` the one that stands under its name, unless a later write or delete is known.
Result<> contend(Transaction& change, const pb::Write& write, const std::string& key) {
  const std::string name_key = keys::names + write.object().name();
  const std::optional<std::string> rival_key = TRY(change.get(name_key));
  if (rival_key == key) return {};
  const pb::Write rival =
      rival_key ? TRY(load<pb::LedgerEntry>(change, *rival_key))->write() : pb::Write();
  const bool wins = write.order() > rival.order();
  if (wins) change.put(name_key, key);
  const pb::Write& winner = wins ? write : rival;
  if (!rival_key || (wins ? rival : write).deleted()) return {};
  pb::Cursor successor;
  successor.set_group(winner.group());
  successor.set_sequence(winner.order());
  change.put(keys::superseded + (wins ? *rival_key : key), successor.SerializeAsString());
  return {};
}

// Calls `change_for` on every entry under `prefix`, with one transaction for each page.
Result<> revise(Catalog& catalog, const std::string& prefix,
                const std::function<Result<>(Transaction&, const kv::Entry&)>& change_for) {
  for (std::string after;;) {
    const std::vector<kv::Entry> page =
        TRY(catalog.store().scan(prefix, after, limits::page_entries));
    if (page.empty()) return {};
    after = page.back().key;
    TRY(catalog.update([&](Transaction& change) -> Result<> {
      for (const kv::Entry& entry : page) TRY(change_for(change, entry));
      return {};
    }));
  }
}

}  // namespace

Result<> Recovery::hear(const pb::Join& join) {
  if (join.cluster().empty()) return {};
  return heard_.with([&](auto& heard) -> Result<> {
    if (!heard.empty() && heard.begin()->second.cluster() != join.cluster()) {
      return fail(ErrorKind::conflict,
                  "{} holds another cluster's data than {}, which is being recovered",
                  join.node().name(), heard.begin()->second.node().name());
    }
    heard[join.node().id()] = join;
    return {};
  });
}

Result<> Recovery::advance(std::stop_token stop) {
  const Roll roll = context_.membership.roll();
  for (const auto& [node, join] : heard_.copy()) {
    if (merged_.contains(node) || !roll.is_up(node)) continue;
    for (const pb::Cursor& cursor : join.cursors()) TRY(merge(node, cursor, stop));
    merged_[node] = join;
    last_news_ = Clock::now();
  }
  const std::string missing = TRY(what_is_missing());
  if (missing.empty()) return conclude();
  context_.standstill.set("the catalog is being recovered: " + missing);
  return {};
}

Result<> Recovery::merge(const Id& node, const pb::Cursor& cursor, std::stop_token stop) {
  pb::NodeRequest request;
  request.mutable_read_ledger()->set_group(cursor.group());
  for (;;) {
    const auto page = TRY(context_.ask<pb::LedgerPage>(node, request, stop));
    if (page.entries().empty()) return {};
    TRY(context_.catalog.update([&](Transaction& change) -> Result<> {
      for (const pb::LedgerEntry& entry : page.entries()) TRY(change.merge(cursor.group(), entry));
      return {};
    }));
    request.mutable_read_ledger()->set_after(keys::of(cursor.group(), *page.entries().rbegin()));
  }
}

// Whatever was acknowledged is on W holders, so any n - W + 1 of them have it between them.
Result<std::string> Recovery::what_is_missing() {
  const Snapshot state = context_.catalog.state();
  if (state->groups.empty()) return std::string("no node with data has joined; start the nodes");
  bool everyone = true;
  for (const auto& [id, stored] : state->groups) {
    Group group{.id = id};
    if (!load_layout(context_.catalog.store(), group))
      return fmt::format("no node has group {}'s layout yet; start the others", id);
    const auto heard = std::ranges::count_if(
        group.holders(), [&](const Id& node) { return merged_.contains(node); });
    const int needed = group.code.n - group.code.write_quorum() + 1;
    if (heard < needed)
      return fmt::format(
          "{} of group {}'s nodes have been heard, and {} are needed; start the others", heard, id,
          needed);
    everyone = everyone && heard == group.code.n;
  }
  // Nodes of a group that nobody has mentioned may still be on their way.
  const bool settled = Clock::now() > last_news_ + (everyone ? 1s : rejoin_time);
  return std::string(settled ? "" : "waiting a moment for more nodes");
}

Result<> Recovery::index_writes(uint32_t group) {
  return revise(context_.catalog, keys::write(group, ""),
                [&](Transaction& change, const kv::Entry& entry) -> Result<> {
                  const pb::Write write = TRY(parse<pb::LedgerEntry>(entry.value)).write();
                  if (!write.deleted()) TRY(change.place(write, Holdings()));
                  return write.object().name().empty() ? Result<>()
                                                       : contend(change, write, entry.key);
                });
}

Result<> Recovery::conclude() {
  const Snapshot before = context_.catalog.state();
  for (const auto& [id, group] : before->groups) TRY(index_writes(id));
  TRY(revise(context_.catalog, keys::names,
             [](Transaction& change, const kv::Entry& entry) -> Result<> {
               if (!TRY(load_write(change, entry.value))) change.erase(entry.key);
               return {};
             }));

  TRY(context_.catalog.update([&](Transaction& change) -> Result<> {
    pb::ClusterRecord& cluster = change.edit_cluster();
    std::map<uint64_t, pb::TermRecord> terms;
    for (const auto& [node, join] : merged_) {
      cluster.set_id(join.cluster());
      for (const pb::Cursor& cursor : join.cursors()) {
        terms[cursor.term()].set_last_sequence(
            std::max(terms[cursor.term()].last_sequence(), cursor.sequence()));
        cluster.set_epoch(std::max(cluster.epoch(), cursor.epoch() + 1));
      }
    }
    for (const auto& [term, record] : terms)
      change.put(keys::terms + kv::number_key(term), record.SerializeAsString());
    cluster.set_sequence(cluster.sequence() + sequence_gap);
    cluster.set_recovering(false);

    for (const auto& [id, stored] : before->groups) {
      Group group{.id = id};
      TRY(load_layout(change, group));
      if (id == before->groups.begin()->first) *cluster.mutable_code() = group.layout.code();
      for (const Id& node : group.layout.followers()) {
        if (change.state().nodes.contains(node)) continue;
        const auto slot = std::ranges::find(group.layout.slots(), node, &pb::Slot::node);
        const bool named =
            slot != group.layout.slots().end() && !change.state().node_named(slot->node_name());
        pb::NodeRecord absent;
        absent.set_id(node);
        absent.set_name(named ? slot->node_name() : "absent~" + to_hex(node).substr(0, 4));
        change.set_node(absent);
        context_.membership.expect(node, {});
      }
      TRY(change.set_layout(id, group.layout));
    }
    return {};
  }));
  context_.standstill.set("");
  log::info("the catalog is recovered from {}; start the controller without --recover from now on",
            counted(merged_.size(), "node"));
  return {};
}

}  // namespace mendcast::controller
