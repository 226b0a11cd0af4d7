// One change to the catalog. It keeps the stored records, their indexes and the State in step.
#pragma once

#include "common/kv/overlay.h"
#include "common/model/multipart.h"
#include "controller/catalog/keys.h"
#include "controller/catalog/state.h"

namespace mendcast::controller {

class Transaction {
 public:
  Transaction(kv::Reader& store, State state) : store_(store), state_(std::move(state)) {}

  /// These see the transaction's own changes.
  const State& state() const { return state_; }
  Result<std::optional<std::string>> get(const std::string& key) { return store_.get(key); }
  kv::Reader& store() { return store_; }

  void put(const std::string& key, std::string value) { store_.changes[key] = std::move(value); }
  void erase(const std::string& key) { store_.changes[key] = std::nullopt; }

  pb::ClusterRecord& edit_cluster();
  pb::GroupRecord& edit_group(uint32_t group);
  /// Its ledger's entries stay, to be erased a page at a time.
  void erase_group(uint32_t group);
  void set_node(const pb::NodeRecord& node);
  void erase_node(const Id& node);

  /// The number that the next ledger entry will have. Its high bits are the epoch, so that changes
  /// are ordered by epoch first.
  uint64_t next_sequence() const;
  /// Moves the group's ledger on with no entry, so that its followers get a new cursor.
  void touch(uint32_t group);
  void touch_all();
  /// Adds to the group's ledger, in place of any earlier entry about the same thing.
  Result<> append(uint32_t group, pb::LedgerEntry entry);
  /// The same for an entry that has its sequence number already. False for an older one, which is
  /// ignored.
  Result<bool> merge(uint32_t group, const pb::LedgerEntry& entry);

  /// `rows` has the rows of each slot whose generation is new. Holders become followers, and if
  /// they change, the old ones are noted as `previous`.
  Result<> set_layout(uint32_t group, pb::Layout layout, const std::map<int, Matrix>& rows = {});

  /// Takes up the layout that `merge` has brought.
  Result<> adopt_layout(uint32_t group);

  /// Says where a write's shards are. With nothing, the write leaves all tallies.
  Result<> place(const pb::Write& write, const std::optional<ShardLocations>& shard_locations);
  /// Adds and removes holdings of a write. False, with no change, if the write has been deleted.
  Result<bool> update_locations(uint32_t group, const Id& write, const ShardLocations& added,
                                const ShardLocations& removed);
  /// Nothing if the write is deleted or unknown.
  Result<std::optional<ShardLocations>> shard_locations_of(uint32_t group, const Id& write);

  /// Makes `write` the one that stands under its name. Any other is noted as superseded.
  Result<> commit_write(const pb::Write& write, const ShardLocations& shard_locations);
  /// Only records it in its ledger, with the highest order so far, which it gives.
  Result<uint64_t> append_write(pb::Write write);
  /// Makes `copy`, which has been placed, stand for `original`, which is then superseded.
  Result<> commit_move(const pb::Write& original, pb::Write copy);
  /// Has a write deleted once the entry `order` of `group` is durable.
  void supersede(const std::string& write_key, uint32_t group, uint64_t order);
  /// Takes its name from `write`, which is then superseded, as if it had been overwritten.
  Result<> end_name(const pb::Write& write);
  /// Appends the tombstone of `write`. If it `ends_name`, the name has no object any more.
  /// The parts that it holds follow it.
  Result<> delete_write(const pb::Write& write, bool ends_name);
  Result<> delete_alone(const pb::Write& write, bool ends_name);

 private:
  friend class Catalog;

  void reach(uint32_t group, uint64_t sequence);
  void tally(const pb::Write& write, const Id& placement, bool adding);
  /// Adds the records that were edited in memory. Work that began before a group was retired must
  /// not bring it back, and so fails here.
  Result<> finish();

  kv::Overlay store_;
  State state_;
  bool cluster_edited_ = false;
  std::set<uint32_t> groups_edited_;
  std::set<std::pair<uint32_t, Id>> placements_edited_;
};

/// `Source` is the store or a Transaction. Nothing if the write is deleted or unknown.
template <typename Source>
Result<std::optional<pb::Write>> load_write(Source& source, const std::string& key) {
  std::optional<pb::LedgerEntry> entry = TRY(load<pb::LedgerEntry>(source, key));
  if (!entry || entry->write().deleted()) return std::optional<pb::Write>();
  return std::optional(std::move(*entry->mutable_write()));
}

/// The write that stands under `name`, if one does.
template <typename Source>
Result<std::optional<pb::Write>> load_named(Source& source, const std::string& name) {
  const std::optional<std::string> key = TRY(source.get(keys::names + name));
  return key ? load_write(source, *key) : std::optional<pb::Write>();
}

/// Whether a write that was superseded at `sequence` or before is still to be deleted.
Result<bool> has_superseded_through(kv::Reader& store, uint64_t sequence);

/// In order of their numbers.
Result<std::vector<pb::Write>> load_parts(kv::Reader& store, const UploadKey& upload);
/// Of the parts as they stand. Empty if there are none.
Result<pb::Assembly> assembly_of(kv::Reader& store, const UploadKey& upload);

template <typename Source>
Result<Matrix> load_rows(Source& source, const Code& code,
                         const pb::SlotGeneration& slot_generation) {
  const auto entry = TRY(load<pb::LedgerEntry>(source, keys::rows(slot_generation)));
  return read_matrix(entry ? entry->rows().rows() : "", code.rows(), code.columns());
}

/// Fills in a group's layout, code and generator from its ledger.
template <typename Source>
Result<> load_layout(Source& source, Group& group) {
  const auto entry = TRY(load<pb::LedgerEntry>(source, keys::layout(group.id)));
  if (!entry || entry->layout().slots_size() != static_cast<int>(entry->layout().code().n())) {
    return fail(ErrorKind::corrupt, "group {} has no layout", group.id);
  }
  group.layout = entry->layout();
  group.layout_sequence = entry->sequence();
  group.code = TRY(read_code(group.layout.code()));
  group.generator.clear();
  for (int slot = 0; slot < group.code.n; ++slot) {
    group.generator.push_back(
        TRY(load_rows(source, group.code, group.slot_generation(group.current(slot)))));
  }
  return {};
}

}  // namespace mendcast::controller
