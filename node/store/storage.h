// Manages a node's data directory: a directory of shard files for each slot generation, the
// database of small shards, and the ledger replica. A shard is deleted only on an explicit
// instruction from the controller: a tombstone, `drop` or `erase_group`.
#pragma once

#include <atomic>
#include <mutex>

#include "common/io/group_commit.h"
#include "node/store/inventory.h"
#include "node/store/ledger_replica.h"
#include "node/store/pending_shards.h"

namespace mendcast::node {

/// Thread-safe.
class Storage {
 public:
  /// The caller must hold the lock on `directory`.
  static Result<std::unique_ptr<Storage>> open(const std::string& directory);
  Storage(std::string directory, LedgerReplica ledger, std::unique_ptr<SmallShards> small)
      : directory_(std::move(directory)), ledger_(std::move(ledger)), small_(std::move(small)) {}

  PendingShards& pending_shards() { return pending_shards_; }
  const PendingShards& pending_shards() const { return pending_shards_; }
  /// Durably turns the finished pending shards of `batch` into shards of `slot_generation`,
  /// replacing any existing shards of the same writes. A pending shard whose write has been deleted
  /// in the meantime is discarded.
  Result<> publish(const pb::SlotGeneration& slot_generation, const PendingShardBatch& batch);

  /// Opens the shard of `write`. If `slot_generation` has generation 0, every slot generation that
  /// this node has of the group is searched.
  Result<ShardReader> read(const pb::SlotGeneration& slot_generation, const Id& write) const;
  /// Opens the shard or pending shard that `descriptor` identifies, trusting `descriptor` instead
  /// of the stored one.
  Result<ShardReader> read_as(const pb::ShardDescriptor& descriptor) const;
  /// Like `read_as`, but does not look in the database of small shards.
  Result<ShardReader> read_file_as(const pb::ShardDescriptor& descriptor) const;
  void drop_small_shard_cache() const { small_->drop_page_cache(); }
  /// Returns a page of a slot generation's write ids. For generation 0, returns a digest for each
  /// slot generation of the group instead.
  Result<pb::InventoryPage> inventory(const pb::Inventory& request);

  Result<pb::ReplicaState> replica_state() const;
  /// Promises `epoch`; see LedgerReplica::promise. Every method below that takes an epoch also
  /// promises it first, and fails if a later epoch has been promised.
  Result<> promise(const pb::Epoch& epoch);
  /// Deletes the listed shards.
  Result<> drop(const pb::ShardList& shards, const pb::Epoch& epoch);
  /// Deletes a retired group's shards, and one page of its ledger. Call it repeatedly until
  /// `replica_state` no longer lists the group.
  Result<> erase_group(const pb::Cursor& retirement, const pb::Epoch& epoch);
  /// Applies a ledger update, and deletes the shards of the writes that it has tombstones for.
  Result<> replicate(const pb::LedgerUpdate& update, const pb::Epoch& epoch);
  Result<pb::LedgerPage> read_ledger(const pb::ReadLedger& request, const pb::Epoch& epoch);

  const LedgerReplica& ledger() const { return ledger_; }
  /// Fails if the shard directories or the database of small shards are missing or not writable.
  Result<> check_folders() const;
  /// Fails once corruption has been found in the ledger replica. Reopening the storage replaces the
  /// corrupt replica with an empty one.
  Result<> check_not_corrupt() const;

 private:
  /// One call to `publish`. Concurrent calls share a commit.
  struct Publication {
    const pb::SlotGeneration& slot_generation;
    const PendingShardBatch& batch;
    Result<> outcome;
  };

  void commit_publications(const std::vector<Publication*>& publications);
  Result<> install(const Publication& publication, std::vector<const SmallShard*>& small);
  Result<ShardReader> read_slot_generation(const pb::SlotGeneration& slot_generation,
                                           const Id& write) const;
  Result<> for_each_shard(const pb::SlotGeneration& slot_generation, const Inventory::Visit& visit);
  Result<> promise_locked(const pb::Epoch& epoch);
  std::string folder(const pb::SlotGeneration& slot_generation) const;
  std::string path_of(const pb::SlotGeneration& slot_generation, const Id& write) const;
  Result<std::vector<pb::SlotGeneration>> slot_generations(uint32_t group) const;
  Result<> remove(const pb::ShardList& shards) const;

  template <typename T>
  Result<T> track_corruption(Result<T> outcome) {
    if (!outcome && outcome.error().kind == ErrorKind::corrupt) is_corrupt_ = true;
    return outcome;
  }

  const std::string directory_;
  LedgerReplica ledger_;
  const std::unique_ptr<SmallShards> small_;
  io::GroupCommit<Publication> publications_{limits::group_commit_changes};
  PendingShards pending_shards_{directory_ + "/drafts"};
  Inventory inventory_;
  std::atomic<bool> is_corrupt_ = false;
  /// Prevents a shard from being published after its tombstone, and a request from being applied
  /// after a later epoch has been promised.
  std::mutex mutex_;
};

}  // namespace mendcast::node
