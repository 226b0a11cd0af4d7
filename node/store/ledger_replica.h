// A node's copy of the ledger of each group that it holds, or once held, a slot of, and the epoch
// that it has promised. The catalog can be rebuilt from these copies, and collectors can find
// objects in them with no controller.
#pragma once

#include "common/model/ledger.h"
#include "proto/node.pb.h"

namespace mendcast::node {

/// Any thread may call the const functions, and one at a time the others.
class LedgerReplica {
 public:
  /// A copy that has rotted is set aside, and the controller then feeds a new one.
  static Result<LedgerReplica> open(const std::string& directory);
  explicit LedgerReplica(std::shared_ptr<kv::Store> store) : store_(std::move(store)) {}

  /// Its `blank` speaks of the records alone.
  Result<pb::ReplicaState> replica_state() const;

  /// Promises `epoch` durably, unless that has been done. Fails with a conflict if a later one has
  /// been promised. An empty one stands for a controller of format 1. A node that `is_blank` may
  /// go over to another cluster.
  Result<> promise(const pb::Epoch& epoch, const std::function<Result<bool>()>& is_blank);

  /// Fails unless `update` is of this cluster and follows what the copy has.
  Result<> check(const pb::LedgerUpdate& update) const;
  /// Durable when it succeeds. A feed of many pages is kept beside the copy, and takes effect with
  /// its last, so that a copy is always the whole ledger as it once was.
  Result<> apply(const pb::LedgerUpdate& update);

  /// Erases a page of the group's entries, or once there are none, its cursor. `retirement` stays.
  Result<> erase_some(const pb::Cursor& retirement);

  Result<bool> is_deleted(uint32_t group, const Id& write) const;
  Result<pb::LedgerPage> read(const pb::ReadLedger& request);
  Result<pb::FoundObjects> find(const pb::FindObjects& request) const;

 private:
  Result<> stage(const pb::LedgerUpdate& update);
  /// Moves in the pages of a feed that has taken effect. It may have been begun before a crash.
  Result<> finish_staged(uint32_t group);
  Result<> erase_unstaged(uint32_t group);
  Result<> purge(const pb::Cursor& cursor, kv::Changes& changes) const;
  Result<> replace(const std::string& key, const pb::LedgerEntry& entry,
                   kv::Changes& changes) const;
  Result<> erase(const std::string& key, kv::Changes& changes) const;

  std::shared_ptr<kv::Store> store_;
};

}  // namespace mendcast::node
