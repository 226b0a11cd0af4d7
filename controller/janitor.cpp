#include "controller/janitor.h"

namespace mendcast::controller {
namespace {

constexpr Duration silence_note_interval = 1min;

}  // namespace

Result<> Janitor::sweep(Duration elapsed) {
  TRY(puts_.expire(elapsed));
  TRY(bury_superseded(context_));
  TRY(reaper_.sweep(elapsed));
  since_silences_ += elapsed;
  since_purge_ += elapsed;
  if (since_silences_ >= silence_note_interval) {
    since_silences_ = {};
    TRY(note_silences());
  }
  if (since_purge_ < limits::tombstone_age) return {};
  since_purge_ = {};
  // A name's tombstone also outranks its older writes, which may be in other groups. So it stays
  // until their own tombstones are written, and safe.
  if (!TRY(context_.catalog.store().scan(keys::superseded, "", 1)).empty()) return {};
  const Snapshot state = context_.catalog.state();
  for (const auto& [id, group] : state->groups) {
    if (!context_.feeder.await(id, group.record.sequence(), group.holders(),
                               group.code.write_quorum(), 1s))
      return {};
  }
  for (const auto& [id, group] : state->groups) {
    TRY(purge_tombstones(group));
    sequence_at_last_purge_[id] = group.record.sequence();
  }
  return {};
}

Result<> Janitor::note_silences() {
  return context_.catalog.update([&](Transaction& change) -> Result<> {
    for (const auto& [node, member] : context_.membership.roll().members) {
      pb::NodeRecord record = change.state().node(node);
      const uint64_t silent_ms = member.liveness == Liveness::failed ? member.absence / 1ms : 0;
      if (record.id().empty() || member.liveness == Liveness::down ||
          record.silent_ms() == silent_ms || !change.state().post_of(node))
        continue;
      record.set_silent_ms(silent_ms);
      change.set_node(record);
    }
    return {};
  });
}

// A tombstone goes when it is old, and every node that might have the shard has confirmed it.
Result<> Janitor::purge_tombstones(const Group& group) {
  const uint64_t through = sequence_at_last_purge_[group.id];
  const std::vector<Id> followers(group.layout.followers().begin(), group.layout.followers().end());
  if (context_.feeder.count(group.id, through, followers) < std::ssize(followers)) return {};
  for (;;) {
    std::vector<kv::Entry> page =
        TRY(context_.catalog.store().scan(keys::tombstones(group.id), "", limits::page_entries));
    std::erase_if(page,
                  [&](const kv::Entry& entry) { return kv::key_number(entry.key) > through; });
    if (page.empty()) return {};
    TRY(context_.catalog.update([&](Transaction& change) -> Result<> {
      for (const kv::Entry& entry : page) {
        change.erase(entry.key);
        change.erase(entry.value);
        change.erase(keys::sequences(group.id) + kv::number_key(kv::key_number(entry.key)));
      }
      change.edit_group(group.id).set_purged_through(kv::key_number(page.back().key));
      return {};
    }));
  }
}

}  // namespace mendcast::controller
