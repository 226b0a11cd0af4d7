// Compare-and-swap on an object's current version, and the metadata update that is built on it.
#pragma once

#include "controller/members/ledger_replicator.h"

namespace mendcast::controller {

/// Fails with `condition_failed` unless `expected` is null or is the current version of `name`.
Result<> check_version(Transaction& change, const std::string& name, const pb::Version* expected);

/// Replaces the metadata, headers, tags and modification time of the `expected` version with those
/// of `object`. The shards are not touched. Returns once W nodes have synced the change.
Result<> update_metadata(Catalog& catalog, const Membership& membership,
                         const LedgerReplicator& replicator, const pb::Object& object,
                         const pb::Version& expected);

}  // namespace mendcast::controller
