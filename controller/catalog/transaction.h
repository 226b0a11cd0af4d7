// A Transaction is one atomic change to the catalog. It keeps the stored records, their indexes and
// the in-memory State consistent with one another.
#pragma once

#include "common/kv/overlay.h"
#include "controller/catalog/records.h"

namespace mendcast::controller {

/// Buffers its edits until Catalog::update commits them. Not thread-safe.
class Transaction {
 public:
  Transaction(kv::Reader& store, State state) : store_(store), state_(std::move(state)) {}

  /// Reads through `state`, `get` and `store` see the transaction's own edits.
  const State& state() const { return state_; }
  Result<std::optional<std::string>> get(const std::string& key) { return store_.get(key); }
  kv::Reader& store() { return store_; }

  void put(const std::string& key, std::string value) { store_.changes[key] = std::move(value); }
  void erase(const std::string& key) { store_.changes[key] = std::nullopt; }

  /// `edit_cluster` and `edit_group` return a record to modify in place. It is written at commit.
  pb::ClusterRecord& edit_cluster();
  pb::GroupRecord& edit_group(uint32_t group);
  /// Removes the group's record. Its ledger entries remain, and are erased later, a page at a time.
  void erase_group(uint32_t group);
  void set_node(const pb::NodeRecord& node);
  void erase_node(const Id& node);

  /// Returns the sequence number for the next ledger entry. The high bits hold the epoch, so
  /// entries are ordered by epoch first, as Raft orders them by term.
  uint64_t next_sequence() const;
  /// Advances the group's sequence number without adding an entry, so that its followers are sent a
  /// new cursor. The cursor carries the epoch and the list of groups.
  void touch(uint32_t group);
  void touch_all();
  /// Appends `entry` to the group's ledger under the next sequence number. It replaces any earlier
  /// entry with the same key.
  Result<> append(uint32_t group, pb::LedgerEntry entry);
  Result<> append(pb::Write write);
  /// Inserts an entry that already has a sequence number, replacing any older entry with the same
  /// key. Returns false, and changes nothing, if the stored entry is at least as new.
  Result<bool> merge(uint32_t group, const pb::LedgerEntry& entry);

  /// Appends a new layout to the group's ledger. `rows` has the generator rows of each slot whose
  /// generation is new. All holders become followers of the ledger. If the holders change, the old
  /// ones are recorded in `previous`, which starts a joint configuration (rule 4 in
  /// docs/history.md).
  Result<> set_layout(uint32_t group, pb::Layout layout, const std::map<int, Matrix>& rows = {});

  /// Reloads the group's in-memory layout from its ledger. Call it after `merge` has added a
  /// layout.
  Result<> reload_layout(uint32_t group);

  /// Sets the write's shard locations, and moves it to the matching placement. With std::nullopt,
  /// the write is removed from its placement and joins no other. A write without shards is listed
  /// under keys::shardless instead.
  Result<> place(const pb::Write& write, const std::optional<ShardLocations>& shard_locations);
  /// Adds and removes shard locations of a write. Returns false, and changes nothing, if the write
  /// has been deleted.
  Result<bool> update_locations(uint32_t group, const Id& write, const ShardLocations& added,
                                const ShardLocations& removed);
  /// Returns the write's shard locations, or std::nullopt if the write is deleted or unknown.
  Result<std::optional<ShardLocations>> shard_locations_of(uint32_t group, const Id& write);

  /// Gives `write` its stored name. The write that had the name, if any, is superseded.
  Result<> commit_write(const pb::Write& write, const ShardLocations& shard_locations);
  /// Appends `write` to its ledger with a new, highest order, and returns that order. The name
  /// index and the placements are not updated.
  Result<uint64_t> append_write(pb::Write write);
  /// Makes `copy` the current version in place of `original`, which is superseded. `place` must
  /// already have been called for `copy`.
  Result<> commit_move(const pb::Write& original, pb::Write copy);
  /// Schedules a write for deletion once entry number `order` of `group`'s ledger is durable.
  void supersede(const std::string& write_key, uint32_t group, uint64_t order);
  /// Removes the object's name, but keeps the shards of `write` for readers that are still using
  /// them. The write is superseded, as if it had been overwritten.
  Result<> unlink_name(const pb::Write& write);
  /// Deletes `write` as `delete_without_parts` does, together with any multipart upload parts that
  /// it owns.
  Result<> delete_write(const pb::Write& write, bool ends_name);
  /// Appends a tombstone for `write`, but not for its parts. If `ends_name` is true, the object's
  /// name is removed too, so that the object no longer exists.
  Result<> delete_without_parts(const pb::Write& write, bool ends_name);

 private:
  friend class Catalog;

  void advance_sequence(uint32_t group, uint64_t sequence);
  void count_in_placement(const pb::Write& write, const Id& placement, bool adding);
  Result<> list_as_shardless(const pb::Write& write, bool is_listed);
  /// Writes out the records that were edited in memory. Fails if one of them belongs to a retired
  /// group, because an operation that started before the retirement must not recreate the group.
  Result<> finish();

  kv::Overlay store_;
  State state_;
  bool cluster_edited_ = false;
  std::set<uint32_t> groups_edited_;
  std::set<std::pair<uint32_t, Id>> placements_edited_;
};

/// Copies the fields that a metadata update may change.
void copy_metadata(const pb::Object& from, pb::Object& to);

}  // namespace mendcast::controller
