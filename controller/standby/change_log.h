// Replicates the catalog between controllers through a log of change sets in etcd. The catalog
// itself is too large for etcd, so each controller applies the log to its own SQLite file.
#pragma once

#include <mutex>

#include "common/rpc/cluster_key.h"
#include "controller/catalog/catalog_file.h"
#include "controller/standby/etcd_client.h"
#include "controller/standby/lease.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// Converts `changes` to the message that is stored in the log and sent in snapshots.
pb::ChangeSet to_change_set(const kv::Changes& changes);
/// Adds the contents of `set` to `changes`, overwriting earlier changes of the same keys.
void add_changes(const pb::ChangeSet& set, kv::Changes& changes);

/// Returns the head record of a log that ends at `position`, where the catalog's cluster record is
/// `cluster`.
pb::LogHead head_for(const pb::Position& position, const pb::ClusterRecord& cluster,
                     const ClusterKey& key);

/// Returns true if the log's last entry is sealed with one of the keys.
bool has_key_of(const pb::LogHead& head, const ClusterKey& key);

/// Returns an operation that erases the log entries which begin before `offset`.
etcd::Operation trim_log(uint64_t offset);

/// Applies the log to a standby's store, one page at a time. It keeps the parts of an unfinished
/// entry between calls, so a failure costs at most one page. Not thread-safe.
class LogFollower {
 public:
  enum class Progress {
    caught_up,  ///< The store is at the head.
    behind,     ///< The log continues from the store's position, and more of it remains.
    off_log,    ///< The log does not continue from there: it was trimmed, or is a different log.
  };

  explicit LogFollower(ClusterKey key) : key_(std::move(key)) {}

  /// Applies pages until `store` is at `head` or `deadline` has passed, but at least one.
  Result<Progress> advance(etcd::Client& client, kv::Store& store, const pb::LogHead& head,
                           Time deadline);

 private:
  void restart_at(const pb::Position& position);
  Result<std::vector<etcd::Pair>> read_page(etcd::Client& client, uint64_t end) const;
  Result<bool> add_part(const etcd::Pair& part, kv::Changes& changes);

  const ClusterKey key_;
  pb::Position position_;  // Where the entry that is being read begins.
  std::string sealed_;     // The first `parts_` parts of that entry, not yet unsealed.
  size_t parts_ = 0;
};

/// The leader's store. Each commit is appended to the log in etcd, and then applied to the local
/// store. If either step fails or has an unknown outcome, the leader gives up its lease, and the
/// next leader continues from whatever the log contains.
///
/// The exception is a full etcd, in which no other leader could be elected. The leader then keeps
/// its lease and serves reads, and commits fail with ErrorKind::no_space. Thread-safe.
class LoggedStore : public kv::ForwardingStore {
 public:
  /// `is_leader` must be a condition that holds only while this controller is the leader. It fences
  /// every append.
  LoggedStore(kv::Store& store, etcd::Settings settings, ClusterKey key, const Lease& lease,
              etcd::Condition is_leader, pb::LogHead head)
      : ForwardingStore(store),
        client_(std::move(settings)),
        key_(std::move(key)),
        lease_(lease),
        is_leader_(std::move(is_leader)),
        head_(std::move(head)) {
    client_.interrupt_on(lease.ended());
  }

  Result<> commit(const kv::Changes& changes) override;
  /// Returns etcd's refusal while it is full, and otherwise an empty string.
  std::string why_read_only() const { return why_read_only_.copy(); }
  /// If etcd has been full, tests whether it still is. If the cluster key has changed, records that
  /// in the log. Call it periodically, from one thread.
  void maintain();

 private:
  Result<> resume();
  Result<> replicate(const kv::Changes& changes);
  Result<> append(const kv::Changes& changes);
  Result<> transact_with_retries(const std::vector<etcd::Operation>& operations,
                                 const pb::LogHead& next);

  std::mutex mutex_;  // Guards `client_` and `head_`.
  etcd::Client client_;
  const ClusterKey key_;
  const Lease& lease_;
  const etcd::Condition is_leader_;
  pb::LogHead head_;
  Guarded<std::string> why_read_only_;
  std::string announced_key_;  // Only `maintain` uses it.
};

}  // namespace mendcast::controller
