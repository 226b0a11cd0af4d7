// Finding, listing and removing objects.
#pragma once

#include "controller/context.h"

namespace mendcast::controller {

Result<pb::Location> locate(Context& context, const std::string& name);
Result<pb::Listing> list_objects(Context& context, const pb::List& request);

/// Succeeds once the tombstones are synced on W nodes. Not found only if none of them is there.
Result<> remove_objects(Context& context, const std::vector<std::string>& names);

/// Fails, saying how many are up and how many are needed, unless the group can take a change.
Result<> check_writable(Context& context, const Group& group, const Roll& roll);

/// Waits until W holders have synced the group's ledger as it now stands.
Result<> await_ledger(Context& context, uint32_t group);

pb::Place place_of(const State& state, const Group& group, const Roll& roll,
                   const Holding& holding);

}  // namespace mendcast::controller
