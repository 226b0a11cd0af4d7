// Looks up and lists objects.
#pragma once

#include "controller/catalog/catalog.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Returns the selected version as clients see it, and the locations of its shards, with the best
/// ones to read from first.
Result<pb::Location> locate(Catalog& catalog, const Membership& membership,
                            const std::string& selector);

/// Like `locate`, but takes a stored name, and returns the write as the catalog has it.
Result<pb::Location> locate_stored(Catalog& catalog, const Membership& membership,
                                   const std::string& name);

/// Returns one page of objects or of their versions, in order of name.
Result<pb::Listing> list_objects(Catalog& catalog, const pb::List& request);

/// Returns one page of open uploads, each in the form of `as_listed_upload`.
Result<pb::Listing> list_uploads(Catalog& catalog, const pb::List& request);

/// Describes a shard location for a client, with the address and health of its node.
pb::Place place_of(const State& state, const Group& group, const MembershipView& members,
                   const ShardLocation& shard);

}  // namespace mendcast::controller
