// Reads an object from any shards that reach full rank between them.
#pragma once

#include "client/directory.h"
#include "mendcast/client.h"

namespace mendcast::client {

/// Every row is checked before it is used, and a whole object against its SHA-256 at the end. A
/// shard that is bad, slow or gone is replaced by another, stripe by stripe. `on_found` is told
/// of the version that will be read, before its first byte.
Result<pb::Object> get_object(const Directory& directory, const std::string& name,
                              const GetOptions& range, const Sink& sink,
                              const std::function<void(const pb::Object&)>& on_found = {});

}  // namespace mendcast::client
