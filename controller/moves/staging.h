// Moves a manifest or an open upload (the "owner") atomically with its parts.
//
// The parts are first copied into a staging upload in the target group, which survives a restart. A
// single transaction then turns the staging upload's record into the owner, and its parts into the
// owner's parts.
#pragma once

#include "controller/catalog/transaction.h"

namespace mendcast::controller {

/// A staging upload. The headers of its record identify the owner that is being moved.
struct Staging {
  pb::Write record;

  UploadKey upload() const { return *owned_upload(record.object()); }
  std::string owner_name() const;
  Id owner_id() const;
};

/// Returns true if staging uploads must be kept although their owners are missing. An owner may be
/// in a group that is left out, whose history has finished the move and deleted the original.
inline bool may_replace_missing_owner(const State& state) {
  return !state.cluster.left_out().groups().empty();
}

/// Returns all staging uploads, keyed by the write id of their owners.
Result<std::map<Id, Staging>> load_stagings(kv::Reader& store);

/// Creates a staging upload for `owner`. `copy` is the owner's copy in the target group, which has
/// no data and becomes the staging upload's record.
Result<> begin_staging(Transaction& change, const pb::Write& owner, pb::Write copy,
                       const ShardLocations& shard_locations);
/// Commits the copy of one part under the staging upload.
Result<> stage_part(Transaction& change, const Staging& staging, pb::Write copy,
                    const ShardLocations& shard_locations);
/// Returns the owner's parts that do not yet have a staged copy with the same content.
Result<std::vector<pb::Write>> unstaged_parts(kv::Reader& store, const pb::Write& owner,
                                              const Staging& staging);
/// Replaces the owner and its parts with the staged copies. Fails if a client has changed any of
/// them since they were copied.
Result<> finish_staging(Transaction& change, const Staging& staging);

/// Returns the current version of `name` if its write id is `id`, and std::nullopt otherwise.
Result<std::optional<pb::Write>> load_if_current(kv::Reader& store, const std::string& name,
                                                 const Id& id);

}  // namespace mendcast::controller
