// Changes that depend on what stands under a name.
#pragma once

#include "controller/members/ledger_replicator.h"

namespace mendcast::controller {

/// Fails with `condition_failed` unless `expected` is null, or is what stands under `name`.
Result<> check_version(Transaction& change, const std::string& name, const pb::Version* expected);

/// Gives a write the description that `object` has, and leaves its shards alone. Succeeds once that
/// is synced on W nodes.
Result<> update_metadata(Catalog& catalog, const Membership& membership,
                         const LedgerReplicator& replicator, const pb::Object& object,
                         const pb::Version& expected);

}  // namespace mendcast::controller
