// The second step of a recovery: chooses the current version of every name from the merged ledgers.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/history/recovery_plan.h"

namespace mendcast::controller {

/// Returns true if `parts`, which is sorted by number, begins with the parts that `assembly` names.
bool has_all_parts(const pb::Assembly& assembly, std::span<const pb::Write> parts);

/// Notes the last metadata update of `write`, if it has had one. If another history has moved the
/// same content to another write, and that one becomes current, `resolve_names` updates it.
Result<> remember_metadata(Transaction& change, const pb::Write& write);

/// Builds the name index, supersedes the writes that are not current, and places every write with
/// no shard locations. A manifest is deleted if some of its parts are gone, and no group that is
/// left out could have them. Returns the names of those that would otherwise have been current.
Result<std::vector<std::string>> resolve_names(Catalog& catalog, const RecoveryPlan& plan);

}  // namespace mendcast::controller
