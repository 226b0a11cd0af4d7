#include "controller/members/recovery.h"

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
  const MembershipView members = membership_.view();
  for (const auto& [node, join] : heard_.copy()) {
    if (witnesses_.contains(node) || !members.is_up(node) || !consult(join, Extent::layout, stop))
      continue;
    witnesses_[node] = join;
    last_news_ = Clock::now();
  }
  std::string missing = TRY(what_is_missing());
  if (missing.empty()) {
    std::erase_if(witnesses_, [&](const auto& entry) {
      return !consult(entry.second, Extent::everything, stop);
    });
    missing = TRY(what_is_missing());
  }
  if (missing.empty()) return conclude();
  safe_mode_.explain("the catalog is being recovered: " + missing);
  return {};
}

bool Recovery::consult(const pb::Join& join, Extent extent, std::stop_token stop) {
  return std::ranges::all_of(join.cursors(), [&](const pb::Cursor& cursor) {
    const Result<> merged =
        is_current(cursor) ? merge(join.node().id(), cursor, extent, stop) : Result<>();
    if (!merged) log::warn("a ledger cannot be read: {}", merged.error().message);
    return static_cast<bool>(merged);
  });
}

uint64_t Recovery::purged_through(uint32_t group) const {
  uint64_t most = 0;
  for (const auto& [node, join] : witnesses_) {
    for (const pb::Cursor& cursor : join.cursors()) {
      if (cursor.group() == group) most = std::max(most, cursor.purged_through());
    }
  }
  return most;
}

// A copy that missed tombstones which have since been purged would bring their objects back.
bool Recovery::is_current(const pb::Cursor& cursor) const {
  return cursor.sequence() >= purged_through(cursor.group());
}

Result<> Recovery::merge(const Id& node, const pb::Cursor& cursor, Extent extent,
                         std::stop_token stop) {
  pb::NodeRequest request;
  request.mutable_read_ledger()->set_group(cursor.group());
  for (bool done = false; !done;) {
    const auto page = TRY(nodes_.ask<pb::LedgerPage>(node, request, stop));
    if (page.entries().empty()) break;
    TRY(catalog_.update([&](Transaction& change) -> Result<> {
      change.edit_group(cursor.group());
      for (const pb::LedgerEntry& entry : page.entries()) {
        if (extent == Extent::everything || entry.has_layout())
          TRY(change.merge(cursor.group(), entry));
        done = done || (extent == Extent::layout && entry.has_layout());
      }
      return {};
    }));
    request.mutable_read_ledger()->set_after(keys::of(cursor.group(), *page.entries().rbegin()));
  }
  return {};
}

// Whatever was acknowledged is on W holders, so any n - W + 1 of them have it between them.
Result<std::string> Recovery::what_is_missing() {
  const Snapshot state = catalog_.state();
  if (state->groups.empty()) return std::string("no node with data has joined; start the nodes");
  bool everyone = true;
  for (const auto& [id, stored] : state->groups) {
    const auto entry = TRY(load<pb::LedgerEntry>(catalog_.store(), keys::layout(id)));
    if (!entry) return fmt::format("no node has group {}'s layout yet; start the others", id);
    const Code code = TRY(read_code(entry->layout().code()));
    const auto heard =
        std::ranges::count_if(entry->layout().slots(), [&, group = id](const pb::Slot& slot) {
          return witnesses_.contains(slot.node()) &&
                 std::ranges::any_of(witnesses_.at(slot.node()).cursors(),
                                     [&](const pb::Cursor& cursor) {
                                       return cursor.group() == group && is_current(cursor);
                                     });
        });
    const int needed = code.n - code.write_quorum() + 1;
    if (heard < needed)
      return fmt::format(
          "{} of group {}'s nodes have been heard, and {} are needed; start the others", heard, id,
          needed);
    everyone = everyone && heard == code.n;
  }
  // Nodes of a group that nobody has mentioned may still be on their way.
  const bool settled = Clock::now() > last_news_ + (everyone ? 1s : rejoin_time);
  return std::string(settled ? "" : "waiting a moment for more nodes");
}

Result<> Recovery::index_writes(uint32_t group) {
  return revise(catalog_, keys::write(group, ""),
                [&](Transaction& change, const kv::Entry& entry) -> Result<> {
                  const pb::Write write = TRY(parse<pb::LedgerEntry>(entry.value)).write();
                  if (!write.deleted()) TRY(change.place(write, Holdings()));
                  return write.object().name().empty() ? Result<>()
                                                       : contend(change, write, entry.key);
                });
}

Result<> Recovery::conclude() {
  const Snapshot before = catalog_.state();
  for (const auto& [id, group] : before->groups) TRY(index_writes(id));
  TRY(revise(catalog_, keys::names, [](Transaction& change, const kv::Entry& entry) -> Result<> {
    if (!TRY(load_write(change, entry.value))) change.erase(entry.key);
    return {};
  }));

  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    pb::ClusterRecord& cluster = change.edit_cluster();
    std::set<uint32_t> epochs;
    for (const auto& [node, join] : witnesses_) {
      cluster.set_id(join.cluster());
      for (const pb::Cursor& cursor : join.cursors()) epochs.insert(cursor.epoch());
    }
    // Where histories have been joined, every copy may have gaps. Skipping an epoch resends them.
    cluster.set_epoch(*epochs.rbegin() + (epochs.size() == 1 ? 1 : 2));
    cluster.set_sequence(cluster.sequence() + sequence_gap);
    cluster.set_recovering(false);

    for (const auto& [id, stored] : before->groups) {
      TRY(change.adopt_layout(id));
      const Group& group = change.state().groups.at(id);
      change.edit_group(id).set_recovered_through(group.record.sequence());
      change.edit_group(id).set_purged_through(purged_through(id));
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
        membership_.expect(node, {});
      }
    }
    return {};
  }));
  safe_mode_.leave();
  log::info("the catalog is recovered from {}; start the controller without --recover from now on",
            counted(witnesses_.size(), "node"));
  return {};
}

}  // namespace mendcast::controller
