// What a client's put or delete does to the catalog. Versioning, locks and quotas are decided here,
// inside the transaction, so they bind every client.
#pragma once

#include <functional>
#include <set>

#include "controller/objects/locks.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// Refuses a put that its bucket's settings would refuse at the commit, before it sends any data.
Result<> check_put_in_advance(kv::Reader& store, const pb::BeginPuts& request);

/// Commits a put as a new version, or in place of the null version. `unlisted_parts` is described
/// in uploads.h.
Result<pb::VersionInfo> commit_object(Transaction& change, pb::Write write,
                                      const ShardLocations& shard_locations, int64_t now_unix_ms,
                                      const std::set<uint32_t>& unlisted_parts = {});

/// How a delete is carried out.
struct Deletion {
  LockContext locks;
  bool marks_missing = false;  ///< See pb::Remove.
  /// Returns the group whose ledger takes a delete marker.
  std::function<Result<uint32_t>()> choose_group;
  /// Returns false if a client is still reading the write, so that its shards must stay for now.
  std::function<bool(const pb::Write&)> release;
};

struct Deleted {
  std::set<uint32_t>
      groups;  ///< Those whose ledgers have changed. Empty if there was nothing to delete.
  pb::VersionInfo version;  ///< The version that was deleted, or the delete marker that was added.
};

/// Deletes the version that `selector` names. For a plain name in a versioned bucket, it adds a
/// delete marker instead.
Result<Deleted> delete_object(Transaction& change, const std::string& selector,
                              const Deletion& deletion);

/// Replaces the metadata and the lock of `write` with those of `wanted`, if its lock allows that.
Result<> update_object(Transaction& change, pb::Write write, const pb::Object& wanted,
                       const LockContext& locks);

}  // namespace mendcast::controller
