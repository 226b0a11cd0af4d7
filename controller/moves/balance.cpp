#include "controller/moves/balance.h"

#include <algorithm>

#include "common/base/units.h"
#include "controller/placement/disk_space.h"
#include "controller/placement/growth.h"

namespace mendcast::controller {
namespace {

constexpr double min_shift_bytes = 64 * KiB;

bool can_take_objects(const Group& group, const MembershipView& members) {
  return !group.record.draining() && !group.record.forming() && has_write_quorum(group, members);
}

// Where groups are bounded, new ones take the objects, in the space that the old one gives up.
Result<> check_space_in_new_groups(const State& state, const MembershipView& members) {
  const Disks disks(state, members);
  if (needs_group(disks) && choose_next_group(disks, code_for_next_group(state)).empty())
    return fail(ErrorKind::no_space,
                "the other groups are full, and too few nodes have the space for another; remove "
                "objects, or add disks");
  double growth = 0;
  for (const auto& [id, group] : state.groups) {
    if (group.record.draining()) growth += expansion_on_move(state, group) * group.bytes();
  }
  const uint64_t available = bytes_available(state, members, disks);
  if (growth <= static_cast<double>(available)) return {};
  return fail(ErrorKind::no_space,
              "with the new code, the objects need as much more space as {} of new data, and only "
              "about {} fits; remove objects, or add disks",
              format_bytes(static_cast<uint64_t>(growth)), format_bytes(available));
}

}  // namespace

std::vector<Shift> shifts_for(const State& state, const MembershipView& members, double tolerance) {
  if (members.policy.shares_nodes) return shifts_to_split(Disks(state, members));
  std::map<uint32_t, double> capacities;
  double all_bytes = 0, all_capacity = 0;
  for (const auto& [id, group] : state.groups) {
    if (!can_take_objects(group, members)) continue;
    all_bytes += group.bytes();
    all_capacity += capacities[id] = group.bytes() + free_space_of(group, members);
  }
  if (all_bytes == 0) return {};
  std::multimap<double, uint32_t, std::greater<>> by_excess;
  for (const auto& [id, capacity] : capacities)
    by_excess.emplace(state.group(id).bytes() - capacity * all_bytes / all_capacity, id);

  const auto [target_excess, target] = *by_excess.rbegin();
  std::vector<Shift> shifts;
  for (const auto& [excess, source] : by_excess) {
    if (excess < std::max(min_shift_bytes, tolerance * state.group(source).bytes())) continue;
    // The factor of 0.9 leaves a margin. An object at the exact limit would move back and forth.
    shifts.push_back({source, target, static_cast<uint64_t>(std::min(excess, -target_excess)),
                      static_cast<uint64_t>(0.9 * (excess - target_excess)),
                      static_cast<uint64_t>(excess)});
  }
  return shifts;
}

std::vector<Shift> shifts_to_split(const Disks& disks) {
  const GroupSlots* target = nullptr;
  for (const auto& [id, group] : disks.groups) {
    if (room_in(disks, group) > (target != nullptr ? room_in(disks, *target) : 0)) target = &group;
  }
  const auto object_bytes = [](const GroupSlots& group, int64_t slot_bytes) {
    return static_cast<uint64_t>(slot_bytes) / group.code.alpha * group.code.capacity();
  };
  std::vector<Shift> shifts;
  for (const auto& [id, group] : disks.groups) {
    if (disks.slot_limit == 0 || group.slot_bytes <= 2 * disks.slot_limit || !group.takes_puts)
      continue;
    const uint64_t excess = object_bytes(group, group.slot_bytes - 2 * disks.slot_limit);
    const uint64_t room = target != nullptr ? object_bytes(*target, room_in(disks, *target)) : 0;
    shifts.push_back({id, target != nullptr ? target->id : 0, std::min(excess, room),
                      object_bytes(group, disks.slot_limit), excess});
  }
  return shifts;
}

Result<> check_space_to_drain(const State& state, const MembershipView& members) {
  if (members.policy.slot_bytes) return check_space_in_new_groups(state, members);
  uint64_t bytes = 0, objects = 0;
  for (const auto& [id, group] : state.groups) {
    if (!group.record.draining()) continue;
    bytes += group.bytes();
    objects += group.writes();
  }
  std::optional<double> share;  // the fraction of that data that fits in the other groups
  for (const auto& [id, group] : state.groups) {
    if (!can_take_objects(group, members)) continue;
    const DiskSpace need = space_needed(group.code, bytes, objects);
    double fraction_that_fits = 1;
    for (const Id& node : group.holders()) {
      if (!members.is_healthy(node) || objects == 0) continue;
      const DiskSpace& free_space = members[node].free_space;
      fraction_that_fits =
          std::min({fraction_that_fits, static_cast<double>(free_space.bytes) / need.bytes,
                    static_cast<double>(free_space.files) / need.files});
    }
    share = share.value_or(0) + fraction_that_fits;
  }
  if (!share)
    return fail(ErrorKind::conflict,
                "no other group can accept the objects; form one with mendcast group add, or start "
                "the nodes of an existing one");
  if (*share >= 1) return {};
  return fail(ErrorKind::no_space,
              "the other groups have free space for only {} of the {} that would move; remove "
              "objects, or add "
              "a group",
              format_bytes(static_cast<uint64_t>(*share * bytes)), format_bytes(bytes));
}

}  // namespace mendcast::controller
