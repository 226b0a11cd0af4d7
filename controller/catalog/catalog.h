// The catalog is the controller's durable database of groups, nodes and writes.
#pragma once

#include <mutex>
#include <stop_token>

#include "common/io/condition.h"
#include "common/io/group_commit.h"
#include "controller/catalog/transaction.h"

namespace mendcast::controller {

/// An immutable view of the catalog's in-memory state, as of one commit.
using Snapshot = std::shared_ptr<const State>;

/// Returns the not_found error that users see for a missing object.
Error no_such_object(const std::string& name);

/// `store` must be the view from which `write` was read.
Result<ShardLocations> shard_locations_of(kv::Reader& store, const pb::Write& write);

/// Reads the cluster record, which is empty if the store is. Fails if the catalog was written in a
/// newer format.
Result<pb::ClusterRecord> load_cluster(kv::Reader& store);
/// Returns the changes that give the catalog in `store` a new owner id. Use it for a catalog that
/// may be a backup, or of which another copy may be running. Like a recovered catalog, it must then
/// fence all other controllers before it can change anything (rule 3 in docs/history.md).
Result<kv::Changes> assign_new_owner(kv::Reader& store);
/// Marks the catalog for recovery. The next `Catalog::open` empties it, so that it can be rebuilt
/// from the nodes' ledger replicas.
Result<> mark_for_recovery(kv::Store& store);

/// Thread-safe. Updates are serialised, and readers never wait for them.
class Catalog {
 public:
  /// Loads the catalog and starts a new term and epoch. If the store is empty, creates a cluster
  /// with `code`. `store` must outlive the catalog.
  static Result<std::unique_ptr<Catalog>> open(kv::Store& store, const Code& code);
  Catalog(kv::Store& store, State state)
      : store_(store), state_(std::make_shared<const State>(std::move(state))) {}

  Snapshot state() const;
  /// Returns a reader in which each read sees the latest commit. That commit may be slightly ahead
  /// of `state()`.
  kv::Reader& store() const { return latest_; }
  /// Returns a snapshot of the store, for reads that must be consistent with one another.
  Result<std::unique_ptr<kv::Reader>> view() const { return store_.snapshot(); }

  /// Runs `change` atomically. If it succeeds, its edits are made durable and then visible;
  /// otherwise they are discarded.
  ///
  /// Concurrent updates share one commit (group commit). So `change` may run on another thread, and
  /// it must read through its Transaction to see the earlier updates of the same batch.
  Result<> update(const std::function<Result<>(Transaction&)>& change);
  /// Calls `change` for every entry under `prefix`, with one update for each page of entries.
  Result<> update_each(const std::string& prefix,
                       const std::function<Result<>(Transaction&, const kv::Entry&)>& change);
  /// Makes the index of open uploads match their records. Version 1.0 does not maintain it.
  Result<> index_uploads();
  /// Computes the usage of every bucket afresh. No client may change an object meanwhile.
  Result<> recount_usage();

  /// Waits until all updates that have already started are visible in `state()`.
  Result<> await_updates() {
    return update([](Transaction&) { return Result<>(); });
  }

  /// Returns a counter that increases whenever there may be something new to send to `node`: when a
  /// ledger that it follows, the epoch or the set of groups changes, and on `notify_all_nodes`.
  uint64_t notification_count(const Id& node) const;
  /// Increments the counter of every node, and wakes their waiters.
  void notify_all_nodes();
  /// Waits until `notification_count(node)` differs from `seen`, but for no longer than `timeout`.
  void wait_for_notification(const Id& node, uint64_t seen, Duration timeout) const;

  struct WriteLocations {
    Id write;
    ShardLocations shard_locations;
  };
  /// Returns the shard locations of up to `limit` of the group's writes, in order of id, starting
  /// after the id `after`.
  Result<std::vector<WriteLocations>> write_locations(uint32_t group, const Id& after,
                                                      size_t limit) const;

  /// Returns up to `limit` writes of one placement, in order of id, starting after the id `after`.
  /// An empty result marks the end.
  Result<std::vector<pb::Write>> writes_in(uint32_t group, const Id& placement, const Id& after,
                                           size_t limit) const;

 private:
  // Takes a new snapshot of the store for every read.
  class LatestReader : public kv::Reader {
   public:
    explicit LatestReader(kv::Store& store) : store_(store) {}
    Result<std::optional<std::string>> get(const std::string& key) override;
    Result<std::vector<kv::Entry>> scan(const std::string& prefix, const std::string& after,
                                        size_t limit) override;

   private:
    kv::Store& store_;
  };

  // A call of `update` that is queued for the next commit.
  struct Update {
    const std::function<Result<>(Transaction&)>& change;
    Result<> outcome;
  };

  // One node's change counter, and the condition that signals it.
  struct Notifier {
    uint64_t count = 0;
    io::Condition changed;

    void notify() {
      ++count;
      changed.notify_all();
    }
  };

  void notify_followers(const State& before, const State& after);
  void commit(const std::vector<Update*>& updates);

  kv::Store& store_;
  mutable LatestReader latest_{store_};
  io::GroupCommit<Update> updates_{limits::group_commit_changes};
  mutable std::mutex mutex_;
  Snapshot state_;
  mutable std::map<Id, Notifier> notifiers_;  // by node
};

}  // namespace mendcast::controller
