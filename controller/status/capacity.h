// The part of a status report that concerns placement: capacity, spare space and hosts.
#pragma once

#include "controller/placement/disks.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// Fills in the capacity and the warnings. `status` must already have its groups and its bytes.
/// Returns false if puts are refused in order to keep spare space.
bool add_capacity(const State& state, const MembershipView& members, pb::Status& status);

/// Returns text such as "group 3", "groups 3, 4" or "groups 3, 4, 7 and 12 more".
std::string name_groups(const std::vector<uint32_t>& groups);

}  // namespace mendcast::controller
