// The log in etcd of the catalog's change sets. The catalog itself would not fit there, so each
// controller applies the log to a file of its own.
#pragma once

#include "common/rpc/cluster_key.h"
#include "controller/catalog/catalog_file.h"
#include "controller/standby/etcd_client.h"
#include "controller/standby/lease.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

pb::ChangeSet to_change_set(const kv::Changes& changes);
void add_changes(const pb::ChangeSet& set, kv::Changes& changes);

/// The head of a log that leads to `cluster` at `position`.
pb::LogHead head_for(const pb::Position& position, const pb::ClusterRecord& cluster,
                     const ClusterKey& key);

/// Erases the entries that begin before `offset`.
etcd::Operation trim_log(uint64_t offset);

/// Applies the log to `store`, as far as `head`. False if the log does not lead on from that store.
Result<bool> catch_up(etcd::Client& client, const ClusterKey& key, kv::Store& store,
                      const pb::LogHead& head);

/// The leader's store: a commit goes to the log first. If it cannot be sure of both, it gives up
/// the lease, and whoever leads next begins from what the log has.
class LoggedStore : public kv::Wrapper {
 public:
  /// `leading` holds for as long as this controller is the leader.
  LoggedStore(kv::Store& store, etcd::Settings settings, ClusterKey key, const Lease& lease,
              etcd::Condition leading, pb::LogHead head)
      : Wrapper(store),
        client_(std::move(settings)),
        key_(std::move(key)),
        lease_(lease),
        leading_(std::move(leading)),
        head_(std::move(head)) {}

  /// One thread at a time.
  Result<> commit(const kv::Changes& changes) override;

 private:
  Result<> append(const kv::Changes& changes);
  Result<> insist(const std::vector<etcd::Operation>& operations, const pb::LogHead& next);

  etcd::Client client_;
  const ClusterKey key_;
  const Lease& lease_;
  const etcd::Condition leading_;
  pb::LogHead head_;
};

}  // namespace mendcast::controller
