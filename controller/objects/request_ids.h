// Remembers the ids of the deletes and metadata updates that have taken effect, so that a retry is
// not applied again, perhaps to a newer version. An empty id is never remembered.
#pragma once

#include "controller/catalog/catalog.h"

namespace mendcast::controller {

/// If the request has already taken effect, returns the position of its ledger entry.
Result<std::optional<pb::Cursor>> find_request(Transaction& change, const Id& request);

/// Records that the request has taken effect. Call it after appending its entry to `group`.
void record_request(Transaction& change, const Id& request, uint32_t group);

/// Forgets the requests that took effect at or before `sequence`.
Result<> expire_request_ids(Catalog& catalog, uint64_t sequence);

}  // namespace mendcast::controller
