// How a manifest or an open upload, which is called the holder here, moves as one with its parts.
// The copies are gathered under a staging upload in the target group, which outlasts a restart. One
// transaction then makes its record the holder, and its parts the holder's.
#pragma once

#include "controller/catalog/transaction.h"

namespace mendcast::controller {

struct Staging {
  pb::Write record;

  UploadKey upload() const { return *owned_upload(record.object()); }
  std::string holder_name() const;
  Id holder_id() const;
};

/// By the id of the holder.
Result<std::map<Id, Staging>> load_stagings(kv::Reader& store);

/// `copy` is the holder's, and empty.
Result<> begin_staging(Transaction& change, const pb::Write& holder, pb::Write copy,
                       const ShardLocations& shard_locations);
Result<> stage_part(Transaction& change, const Staging& staging, pb::Write copy,
                    const ShardLocations& shard_locations);
/// The holder's parts that have no copy with the same content.
Result<std::vector<pb::Write>> unstaged_parts(kv::Reader& store, const pb::Write& holder,
                                              const Staging& staging);
/// Fails if a client has changed the holder or a part meanwhile.
Result<> finish_staging(Transaction& change, const Staging& staging);

/// Nothing unless the write with that id is still what stands under `name`.
Result<std::optional<pb::Write>> load_if_current(kv::Reader& store, const std::string& name,
                                                 const Id& id);

}  // namespace mendcast::controller
