// Replicates the catalog between controllers through a log of change sets in etcd. The catalog
// itself is too large for etcd, so each controller applies the log to its own SQLite file.
#pragma once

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

/// Returns an operation that erases the log entries which begin before `offset`.
etcd::Operation trim_log(uint64_t offset);

/// Applies the log to `store`, up to `head`. Returns false if the log does not continue from the
/// store's position, for example because it has been trimmed or is a different log.
Result<bool> catch_up(etcd::Client& client, const ClusterKey& key, kv::Store& store,
                      const pb::LogHead& head);

/// The leader's store. Each commit is appended to the log in etcd, and then applied to the local
/// store. If either step fails or has an unknown outcome, the leader gives up its lease, and the
/// next leader continues from whatever the log contains.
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
        head_(std::move(head)) {}

  /// Not thread-safe.
  Result<> commit(const kv::Changes& changes) override;

 private:
  Result<> append(const kv::Changes& changes);
  Result<> transact_with_retries(const std::vector<etcd::Operation>& operations,
                                 const pb::LogHead& next);

  etcd::Client client_;
  const ClusterKey key_;
  const Lease& lease_;
  const etcd::Condition is_leader_;
  pb::LogHead head_;
};

}  // namespace mendcast::controller
