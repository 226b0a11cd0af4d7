// How much of a node's disk shards take. These are estimates, and err on the large side.
#pragma once

#include "common/base/disk_probe.h"
#include "controller/catalog/state.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// For one shard of each of `objects`, which have `bytes` in all.
DiskSpace space_needed(const Code& code, uint64_t bytes, uint64_t objects);

/// For the shards that `shard_location` lacks. With an empty one, that is a whole slot.
DiskSpace space_needed(const Group& group, const ShardLocation& shard_location = {});

/// The bytes of objects that the group's fullest well node still has room for.
double free_space_of(const Group& group, const MembershipView& members);

inline bool is_full(const DiskSpace& free_space) {
  return free_space.bytes < limits::full_disk_bytes;
}

/// Such as "room for 2 MiB of 12 MiB", in bytes or in files, whichever fall short.
std::string describe_shortfall(const DiskSpace& free_space, const DiskSpace& need);

/// Whether W of its holders are well, and so can be given new shards.
bool has_write_quorum(const Group& group, const MembershipView& members);

}  // namespace mendcast::controller
