// A node's replica of the ledger of each group in which it holds, or once held, a slot. The same
// database stores the epoch that the node has promised. The catalog can be rebuilt from these
// replicas, and clients can look up objects in them when no controller is running.
#pragma once

#include "common/model/ledger.h"
#include "proto/node.pb.h"

namespace mendcast::node {

/// The const methods are thread-safe. Calls to the other methods must be serialised.
class LedgerReplica {
 public:
  /// Opens the replica in `directory`. A corrupt database is renamed and replaced by an empty one,
  /// to which the controller then sends the whole ledger.
  static Result<LedgerReplica> open(const std::string& directory);
  explicit LedgerReplica(std::shared_ptr<kv::Store> store) : store_(std::move(store)) {}

  /// Returns the promise and each group's cursor. The `blank` field reflects only the ledger
  /// entries, not the shards on disk.
  Result<pb::ReplicaState> replica_state() const;

  /// Durably promises to reject requests from epochs before `epoch`. Does nothing if `epoch` is
  /// already promised, and fails with a conflict if a later one is. An empty epoch denotes a
  /// controller of format 1. An epoch of another cluster is accepted, and the replica erased, only
  /// if `is_blank` returns true.
  Result<> promise(const pb::Epoch& epoch, const std::function<Result<bool>()>& is_blank);

  /// Fails unless `update` belongs to this cluster and continues from what the replica already has.
  Result<> check(const pb::LedgerUpdate& update) const;
  /// Applies `update` durably. The pages of a multi-page update are staged separately, and take
  /// effect together with the last page. The replica is therefore always a complete snapshot of the
  /// ledger at some point in its history.
  Result<> apply(const pb::LedgerUpdate& update);

  /// Erases one page of a retired group's entries, or the group's cursor once no entries remain.
  /// Records `retirement`, which is kept after the group is gone.
  Result<> erase_group_page(const pb::Cursor& retirement);

  /// Returns whether there is a tombstone for `write`, including in staged pages.
  Result<bool> is_deleted(uint32_t group, const Id& write) const;
  /// Returns one page of a group's entries, in key order.
  Result<pb::LedgerPage> read(const pb::ReadLedger& request);
  /// Returns the newest write of each matching name, which may be a tombstone.
  Result<pb::FoundObjects> find(const pb::FindObjects& request) const;

 private:
  Result<> stage(const pb::LedgerUpdate& update);
  /// Moves the staged pages of a complete update into place. It can resume after a crash.
  Result<> finish_staged(uint32_t group);
  /// Erases the entries that are absent from a staged update which replaces the whole ledger.
  Result<> erase_unstaged(uint32_t group);
  Result<> purge(const pb::Cursor& cursor, kv::Changes& changes) const;
  Result<> replace(const std::string& key, const pb::LedgerEntry& entry,
                   kv::Changes& changes) const;
  Result<> erase(const std::string& key, kv::Changes& changes) const;

  std::shared_ptr<kv::Store> store_;
};

}  // namespace mendcast::node
