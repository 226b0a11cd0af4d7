// A node's copy of the ledger of each group that it holds, or once held, a slot of. The catalog
// can be rebuilt from these copies, and collectors can find objects in them with no controller.
#pragma once

#include "proto/ledger.h"
#include "proto/node.pb.h"

namespace mendcast::node {

/// Any thread may read. `apply` is called by one thread at a time.
class LedgerCopy {
 public:
  /// A copy that has rotted is set aside, and the controller then feeds a new one.
  static Result<LedgerCopy> open(const std::string& directory);

  /// Empty until the node has been given a slot.
  Result<Id> cluster() const;
  Result<std::vector<pb::Cursor>> cursors() const;

  /// Fails unless `feed` is of this cluster and follows what the copy has.
  Result<> check(const pb::Feed& feed) const;
  /// Durable when it succeeds.
  Result<> apply(const pb::Feed& feed);

  Result<bool> is_deleted(uint32_t group, const Id& write) const;
  Result<pb::LedgerPage> read(const pb::ReadLedger& request) const;
  Result<pb::FoundObjects> find(const pb::FindObjects& request) const;

 private:
  explicit LedgerCopy(std::unique_ptr<kv::Store> store) : store_(std::move(store)) {}

  Result<> erase(const std::string& key, kv::Changes& changes) const;

  std::unique_ptr<kv::Store> store_;
};

}  // namespace mendcast::node
