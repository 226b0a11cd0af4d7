#include "controller/objects/tombstones.h"

namespace mendcast::controller {

Result<> delete_superseded(Catalog& catalog, const IsDurable& is_durable, ReadLeases& readers) {
  std::vector<std::string> due;  // the keys of writes
  for (std::string after; due.empty();) {
    const std::vector<kv::Entry> page =
        TRY(catalog.store().scan(keys::superseded, after, limits::page_entries));
    if (page.empty()) return {};
    after = page.back().key;
    for (const kv::Entry& entry : page) {
      const auto successor = TRY(parse<pb::Cursor>(entry.value));
      if (!is_durable(successor.group(), successor.sequence())) continue;
      std::string key = entry.key.substr(keys::superseded.size());
      const auto old = TRY(load_write(catalog.store(), key));
      if (!old || readers.release(*old, successor.sequence())) due.push_back(std::move(key));
    }
  }
  return catalog.update([&](Transaction& change) -> Result<> {
    for (const std::string& key : due) {
      // Only a move supersedes an upload's record. The parts then belong to the copy, and must
      // stay.
      if (const auto old = TRY(load_write(change, key)))
        TRY(parse_as<UploadKey>(old->object().name()) ? change.delete_without_parts(*old, false)
                                                      : change.delete_write(*old, false));
      change.erase(keys::superseded + key);
    }
    return {};
  });
}

// Returns true if a write that is still waiting for deletion may have been superseded by a
// tombstone that is old enough to purge.
Result<bool> TombstonePurger::has_old_superseded_writes() const {
  uint64_t old = 0;
  for (const auto& [group, sequence] : sequence_at_last_purge_) old = std::max(old, sequence);
  return has_superseded_through(catalog_.store(), old);
}

Result<> TombstonePurger::sweep(Duration elapsed) {
  since_purge_ += elapsed;
  if (since_purge_ < limits::min_tombstone_age) return {};
  since_purge_ = {};
  // During recovery, a tombstone also hides the older writes of its name, which may be in other
  // groups. So it must stay until those writes have durable tombstones of their own.
  if (TRY(has_old_superseded_writes())) return {};
  const Snapshot state = catalog_.state();
  for (const auto& [id, group] : state->groups) {
    if (!replicator_.await_durable(id, group.record.sequence(), 1s)) return {};
  }
  for (const auto& [id, group] : state->groups) {
    TRY(purge(group));
    sequence_at_last_purge_[id] = group.record.sequence();
  }
  return {};
}

// Purges the tombstones that already existed at the previous purge, provided that every node that
// might have the shards has acknowledged them.
Result<> TombstonePurger::purge(const Group& group) {
  const uint64_t through = sequence_at_last_purge_[group.id];
  const std::vector<Id> followers(group.layout.followers().begin(), group.layout.followers().end());
  if (replicator_.count(group.id, through, followers) < std::ssize(followers)) return {};
  for (;;) {
    std::vector<kv::Entry> page =
        TRY(catalog_.store().scan(keys::tombstones(group.id), "", limits::page_entries));
    std::erase_if(
        page, [&](const kv::Entry& entry) { return kv::decode_key_number(entry.key) > through; });
    if (page.empty()) return {};
    TRY(catalog_.update([&](Transaction& change) -> Result<> {
      for (const kv::Entry& entry : page) {
        change.erase(entry.key);
        change.erase(entry.value);
        change.erase(keys::sequences(group.id) +
                     kv::encode_key_number(kv::decode_key_number(entry.key)));
      }
      change.edit_group(group.id).set_purged_through(kv::decode_key_number(page.back().key));
      return {};
    }));
  }
}

}  // namespace mendcast::controller
