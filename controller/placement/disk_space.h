// Estimates of the disk space that shards need. The estimates err on the large side.
#pragma once

#include "common/io/disk_probe.h"
#include "controller/catalog/state.h"
#include "controller/members/membership.h"

namespace mendcast::controller {

/// Returns the space that one node needs for its shards of `objects` objects, whose sizes add up to
/// `bytes`.
DiskSpace space_needed(const Code& code, uint64_t bytes, uint64_t objects);

/// Returns the space needed for the shards that are missing from `location`. With the default,
/// empty location, returns the space needed for a whole slot of the group.
DiskSpace space_needed(const Group& group, const ShardLocation& location = {});

/// The space that shards take on one node, or will take.
struct ShardSpace {
  DiskSpace slots;    ///< All the shards of the slots that it holds or is taking over.
  DiskSpace missing;  ///< Those of them that it does not have yet.
  DiskSpace retired;  ///< Retired shards, which give way when the space is needed.
};
ShardSpace shard_space_on(const Group& group, const Id& node);
ShardSpace shard_space_on(const State& state, const Id& node);

/// Returns how many more bytes of objects the group can store before the first of its healthy nodes
/// is full.
double free_space_of(const Group& group, const MembershipView& members);

inline bool is_full(const DiskSpace& free_space) {
  return free_space.bytes < limits::full_disk_threshold_bytes;
}

/// Returns text such as "only 2 MiB free of the 12 MiB needed". If the disk is short of inodes, the
/// text counts files instead of bytes.
std::string describe_shortfall(const DiskSpace& free_space, const DiskSpace& need);

/// Returns true if at least W of the group's holders are healthy, and so can accept new shards. W
/// is the code's write quorum.
bool has_write_quorum(const Group& group, const MembershipView& members);

}  // namespace mendcast::controller
