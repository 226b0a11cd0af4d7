// Copies objects within a group. Each node copies its own shard, so no data crosses the network.
#pragma once

#include "client/cluster/directory.h"
#include "client/put/writer.h"

namespace mendcast::client {

/// Stores `copy` with the content of `source`, on which the caller should have a read lease. Only
/// the `object`, `check` and `stop` of `copy` are used. A multipart source gives a copy with the
/// same parts.
///
/// Returns std::nullopt, with nothing changed, if the data must be read and put instead. That is so
/// if the copy belongs in another group, or too few nodes have a good shard, or some run an earlier
/// release, or only one of the source and the copy would be encrypted.
Result<std::optional<pb::Object>> copy_locally(const Directory& directory, const pb::Write& source,
                                               Upload copy);

}  // namespace mendcast::client
