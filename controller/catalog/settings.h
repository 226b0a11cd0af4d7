// Stores the settings of buckets. They protect objects in every group, so every group's ledger has
// a copy, as a write without shards. A bucket thus stays protected even if a whole group is lost.
#pragma once

#include <functional>

#include "controller/catalog/catalog.h"

namespace mendcast::controller {

/// Returns the defaults if the bucket has no settings.
Result<pb::BucketSettings> load_settings(kv::Reader& store, const std::string& bucket);

/// Stores a new revision of the settings. `group` gets a copy even if it is draining.
Result<> store_settings(Transaction& change, const std::string& bucket, pb::BucketSettings settings,
                        uint32_t group);

/// Builds the index of settings from the copies that a recovery has found.
Result<> index_settings(Catalog& catalog);

/// Gives every open group one current copy of each bucket's settings, and deletes the copies of
/// settings that have durably gone back to the defaults. It does nothing while something is left
/// out, because the copies that it replaces might be newer in the other history.
Result<> tidy_settings(Catalog& catalog,
                       const std::function<bool(uint32_t group, uint64_t sequence)>& is_durable);

}  // namespace mendcast::controller
