// Finding and listing objects.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

Result<pb::Location> locate(Catalog& catalog, const Membership& membership,
                            const std::string& name);
Result<pb::Listing> list_objects(Catalog& catalog, const pb::List& request);

pb::Place place_of(const State& state, const Group& group, const MembershipView& members,
                   const ShardLocation& shard_location);

}  // namespace mendcast::controller
