// Compare-and-swap on an object's current version, and the metadata update that is built on it.
#pragma once

#include "controller/members/ledger_replicator.h"

namespace mendcast::controller {

/// Fails with `condition_failed` unless `expected` is null or is what the selector `name` selects.
Result<> check_version(Transaction& change, const std::string& name, const pb::Version* expected);

/// Carries out a ChangeIf that has `update_metadata`. The shards are not touched. Returns once W
/// nodes have synced the change.
Result<pb::Committed> update_metadata(Catalog& catalog, const Membership& membership,
                                      const LedgerReplicator& replicator,
                                      const pb::ChangeIf& request);

}  // namespace mendcast::controller
