#include "controller/placement/disk_space.h"

#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast::controller {
namespace {

constexpr uint64_t block_bytes = 4 * KiB;
constexpr uint64_t record_bytes = 1 * KiB;  // a shard descriptor plus a ledger entry
constexpr uint64_t bytes_per_check_byte = 512;

}  // namespace

DiskSpace space_needed(const Code& code, uint64_t bytes, uint64_t objects) {
  const uint64_t rows = std::min(bytes, UINT64_MAX / 2) / code.capacity() * code.alpha;
  // This is an upper bound on the number of shards that are large enough to get their own file.
  const uint64_t files = std::min(objects, rows / limits::small_shard_bytes + 1);
  return {rows + rows / bytes_per_check_byte + objects * record_bytes + files * block_bytes, files};
}

DiskSpace space_needed(const Group& group, const ShardLocation& location) {
  uint64_t bytes = 0, objects = 0;
  for (const auto& [id, placement] : group.placements) {
    if (placement.shard_locations.contains(location) ||
        placement.shard_locations.contains(location.as_damaged()))
      continue;
    bytes += placement.bytes;
    objects += placement.writes;
  }
  return space_needed(group.code, bytes, objects);
}

ShardSpace shard_space_on(const Group& group, const Id& node) {
  ShardSpace space;
  if (const std::optional<int> slot = group.slot_of(node)) {
    ShardLocation location = group.current(*slot);
    location.node = node;
    space.slots = space_needed(group);
    space.missing = space_needed(group, location);
  }
  for (const auto& [id, placement] : group.placements) {
    for (const ShardLocation& shard : placement.shard_locations) {
      if (shard.node == node && group.is_retired(shard))
        space.retired += space_needed(group.code, placement.bytes, placement.writes);
    }
  }
  return space;
}

ShardSpace shard_space_on(const State& state, const Id& node) {
  ShardSpace total;
  for (const auto& [id, group] : state.groups) {
    if (!group.is_followed_by(node)) continue;
    const ShardSpace space = shard_space_on(group, node);
    total.slots += space.slots;
    total.missing += space.missing;
    total.retired += space.retired;
  }
  return total;
}

double free_space_of(const Group& group, const MembershipView& members) {
  uint64_t min_free_bytes = UINT64_MAX;
  for (const Id& node : group.holders()) {
    if (members.is_healthy(node))
      min_free_bytes = std::min(min_free_bytes, members[node].free_space.bytes);
  }
  return static_cast<double>(min_free_bytes) * group.code.capacity() / group.code.alpha;
}

std::string describe_shortfall(const DiskSpace& free_space, const DiskSpace& need) {
  if (free_space.files < need.files)
    return fmt::format("only {} free of the {} needed", free_space.files,
                       counted(need.files, "inode"));
  return fmt::format("only {} free of the {} needed", format_bytes(free_space.bytes),
                     format_bytes(need.bytes));
}

bool has_write_quorum(const Group& group, const MembershipView& members) {
  return members.count_healthy(group.holders()) >= group.code.write_quorum();
}

}  // namespace mendcast::controller
