// Encodes objects and sends their shards straight to the nodes.
#pragma once

#include "client/link.h"
#include "common/theory/code.h"
#include "mendcast/client.h"

namespace mendcast::client {

struct Upload {
  /// Its name and whatever else is known beforehand. The writer adds size, digests and time.
  pb::Object object;
  /// None stands for no bytes.
  Source source;
  /// Sees the object when its last byte has been read. It may amend it, or refuse it.
  std::function<Result<>(pb::Object&)> finish;
  /// If it is known. A put that cannot fit is then refused at its start.
  uint64_t expected_bytes = 0;
};

pb::Object object_named(const std::string& name, const Metadata& metadata = {});

struct Stored {
  std::vector<pb::Object> objects;
  Code code;
  /// How many of the n slots have their shards. The controller fills in the rest.
  int shards = 0;

  int losses_survived() const { return shards - code.k; }
};

/// Stores up to limits::put_batch_objects objects with one commit, and one sync on each node. It
/// succeeds once W nodes have synced every shard and every commit record.
Result<Stored> put_objects(Link& link, const std::vector<Upload>& uploads);
Result<pb::Object> put_object(Link& link, const Upload& upload);

/// Succeeds once a write that has been committed is durable, which finding it does not show.
Result<> confirm(Link& link, const pb::Write& write);

}  // namespace mendcast::client
