// A bucket's settings, which are one write without shards under a reserved name.
#pragma once

#include "controller/catalog/transaction.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// Returns the defaults if the bucket has no settings, or if `bucket` is empty.
Result<pb::BucketSettings> load_settings(kv::Reader& store, const std::string& bucket);

/// Changes one setting. The new record is appended to the ledger of `group`.
Result<> change_setting(Transaction& change, const pb::ConfigureBucket& request, uint32_t group);

}  // namespace mendcast::controller
