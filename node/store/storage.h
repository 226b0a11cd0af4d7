// Everything in a node's data directory: a folder of shards for each seat, the small shards, and
// the ledger. A shard is deleted only on a positive order: a tombstone, `drop` or `erase_group`.
#pragma once

#include <atomic>
#include <mutex>

#include "common/base/group_commit.h"
#include "node/store/inventory.h"
#include "node/store/ledger_replica.h"
#include "node/store/pending_shards.h"

namespace mendcast::node {

/// Any thread may call.
class Storage {
 public:
  /// The caller holds the directory's lock.
  static Result<std::unique_ptr<Storage>> open(const std::string& directory);
  Storage(std::string directory, LedgerReplica ledger, std::unique_ptr<SmallShards> small)
      : directory_(std::move(directory)), ledger_(std::move(ledger)), small_(std::move(small)) {}

  PendingShards& pending_shards() { return pending_shards_; }
  const PendingShards& pending_shards() const { return pending_shards_; }
  /// Makes finished drafts `slot_generation`'s shards, replacing any that are there. They are
  /// durable when it succeeds. A draft whose write has been deleted meanwhile is dropped.
  Result<> publish(const pb::SlotGeneration& slot_generation, const PendingShardBatch& batch);

  /// With generation 0 in `slot_generation`, any seat of the group will do.
  Result<ShardReader> read(const pb::SlotGeneration& slot_generation, const Id& write) const;
  /// The shard or the draft that `descriptor` names, as ShardReader::open_as.
  Result<ShardReader> read_as(const pb::ShardDescriptor& descriptor) const;
  /// The same, but only if it has a file.
  Result<ShardReader> read_file_as(const pb::ShardDescriptor& descriptor) const;
  void forget_cached_small_shards() const { small_->forget_cached(); }
  Result<pb::InventoryPage> inventory(const pb::Inventory& request);

  Result<pb::ReplicaState> replica_state() const;
  /// See LedgerReplica. Each of the orders below promises its epoch first, or is refused.
  Result<> promise(const pb::Epoch& epoch);
  Result<> drop(const pb::ShardList& shards, const pb::Epoch& epoch);
  /// Deletes a retired group's shards, and some of its ledger. `replica_state` lists it until that
  /// is all.
  Result<> erase_group(const pb::Cursor& retirement, const pb::Epoch& epoch);
  /// Records the entries, and deletes the shards that their tombstones name.
  Result<> replicate(const pb::LedgerUpdate& update, const pb::Epoch& epoch);
  Result<pb::LedgerPage> read_ledger(const pb::ReadLedger& request, const pb::Epoch& epoch);

  const LedgerReplica& ledger() const { return ledger_; }
  /// Fails if the folders or the database for shards are gone, or may not be written.
  Result<> check_folders() const;
  /// Fails once the ledger has been found rotten. Opening it again sets it aside.
  Result<> check_not_corrupt() const;

 private:
  struct Publication {
    const pb::SlotGeneration& slot_generation;
    const PendingShardBatch& batch;
    Result<> outcome;
  };

  void publish_together(const std::vector<Publication*>& publications);
  Result<> place(const Publication& publication, std::vector<const SmallShard*>& small);
  Result<ShardReader> read_slot_generation(const pb::SlotGeneration& slot_generation,
                                           const Id& write) const;
  Result<> for_each_shard(const pb::SlotGeneration& slot_generation, const Inventory::Visit& visit);
  Result<> promise_locked(const pb::Epoch& epoch);
  std::string folder(const pb::SlotGeneration& slot_generation) const;
  std::string path_of(const pb::SlotGeneration& slot_generation, const Id& write) const;
  Result<std::vector<pb::SlotGeneration>> slot_generations(uint32_t group) const;
  Result<> remove(const pb::ShardList& shards) const;

  template <typename T>
  Result<T> noting_corruption(Result<T> outcome) {
    if (!outcome && outcome.error().kind == ErrorKind::corrupt) is_corrupt_ = true;
    return outcome;
  }

  const std::string directory_;
  LedgerReplica ledger_;
  const std::unique_ptr<SmallShards> small_;
  GroupCommit<Publication> publications_{limits::shared_commit_changes};
  PendingShards pending_shards_{directory_ + "/drafts"};
  Inventory inventory_;
  std::atomic<bool> is_corrupt_ = false;
  std::mutex
      mutex_;  // so that no shard slips in behind its tombstone, and no order behind a promise
};

}  // namespace mendcast::node
