// Everything in a node's data directory: a folder of shards for each seat, the small shards, and
// the ledger. A shard is deleted only on a positive order: a tombstone, `drop` or `erase_group`.
#pragma once

#include <atomic>
#include <mutex>

#include "common/base/group_commit.h"
#include "node/store/drafts.h"
#include "node/store/inventory.h"
#include "node/store/ledger_copy.h"

namespace mendcast::node {

/// Any thread may call.
class Storage {
 public:
  /// The caller holds the directory's lock.
  static Result<std::unique_ptr<Storage>> open(const std::string& directory);
  Storage(std::string directory, LedgerCopy ledger, std::unique_ptr<SmallShards> small)
      : directory_(std::move(directory)), ledger_(std::move(ledger)), small_(std::move(small)) {}

  Drafts& drafts() { return drafts_; }
  const Drafts& drafts() const { return drafts_; }
  /// Makes finished drafts `seat`'s shards, replacing any that are there. They are durable when
  /// it succeeds. A draft whose write has been deleted meanwhile is dropped.
  Result<> publish(const pb::Seat& seat, const DraftBatch& batch);

  /// With generation 0 in `seat`, any seat of the group will do.
  Result<ShardReader> read(const pb::Seat& seat, const Id& write) const;
  /// The shard or the draft that `descriptor` names, as ShardReader::open_as.
  Result<ShardReader> read_as(const pb::ShardDescriptor& descriptor) const;
  /// The same, but only if it has a file.
  Result<ShardReader> read_file_as(const pb::ShardDescriptor& descriptor) const;
  void forget_cached_small_shards() const { small_->forget_cached(); }
  Result<pb::InventoryPage> inventory(const pb::Inventory& request);

  Result<pb::Testimony> testimony() const;
  /// See LedgerCopy. Each of the orders below promises its epoch first, or is refused.
  Result<> promise(const pb::Epoch& epoch);
  Result<> drop(const pb::ShardList& shards, const pb::Epoch& epoch);
  /// Deletes a retired group's shards, and some of its ledger. `testimony` lists it until that is
  /// all.
  Result<> erase_group(const pb::Cursor& retirement, const pb::Epoch& epoch);
  /// Records the entries, and deletes the shards that their tombstones name.
  Result<> feed(const pb::Feed& feed, const pb::Epoch& epoch);
  Result<pb::LedgerPage> read_ledger(const pb::ReadLedger& request, const pb::Epoch& epoch);

  const LedgerCopy& ledger() const { return ledger_; }
  /// Fails if the folders or the database for shards are gone, or may not be written.
  Result<> check_folders() const;
  /// Fails once the ledger has been found rotten. Opening it again sets it aside.
  Result<> check_sound() const;

 private:
  struct Publication {
    const pb::Seat& seat;
    const DraftBatch& batch;
    Result<> outcome;
  };

  void publish_together(const std::vector<Publication*>& publications);
  Result<> place(const Publication& publication, std::vector<const SmallShard*>& small);
  Result<ShardReader> read_seat(const pb::Seat& seat, const Id& write) const;
  Result<> for_each_shard(const pb::Seat& seat, const Inventory::Visit& visit);
  Result<> promise_locked(const pb::Epoch& epoch);
  std::string folder(const pb::Seat& seat) const;
  std::string path_of(const pb::Seat& seat, const Id& write) const;
  Result<std::vector<pb::Seat>> seats(uint32_t group) const;
  Result<> remove(const pb::ShardList& shards) const;

  template <typename T>
  Result<T> noting_rot(Result<T> outcome) {
    if (!outcome && outcome.error().kind == ErrorKind::corrupt) rotten_ = true;
    return outcome;
  }

  const std::string directory_;
  LedgerCopy ledger_;
  const std::unique_ptr<SmallShards> small_;
  GroupCommit<Publication> publications_{limits::shared_commit_changes};
  Drafts drafts_{directory_ + "/drafts"};
  Inventory inventory_;
  std::atomic<bool> rotten_ = false;
  std::mutex
      mutex_;  // so that no shard slips in behind its tombstone, and no order behind a promise
};

}  // namespace mendcast::node
