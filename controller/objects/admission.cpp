#include "controller/objects/admission.h"

#include <algorithm>

#include "controller/members/disk_space.h"
#include "controller/objects/write_quorum.h"

namespace mendcast::controller {
namespace {

// A group with at least this fraction of the largest free space counts as tied for it. The tie goes
// to the group that stores the fewest bytes.
constexpr double similar_space_ratio = 0.98;

// Returns the node's free space minus its reservations. Pending shards are already missing from the
// free space, so they are deducted from the reservations to avoid counting them twice.
DiskSpace space_left(const Member& member, const DiskSpace& reserved) {
  const uint64_t unwritten = reserved.bytes - std::min(reserved.bytes, member.pending_bytes);
  return {member.free_space.bytes - std::min(member.free_space.bytes, unwritten),
          member.free_space.files - std::min(member.free_space.files, reserved.files)};
}

Result<Admission> admit_to(const State& state, const MembershipView& members, const Group& group,
                           const pb::BeginPuts& request, const DiskSpace& reserved) {
  Admission admission{group.id, {}, space_needed(group.code, request.bytes(), request.count())};
  int current = 0;
  std::string example;
  for (const ShardLocation& shard : group.wanted()) {
    if (!members.is_healthy(shard.node)) continue;
    const DiskSpace left = space_left(members[shard.node], reserved);
    if (left.holds(admission.need)) {
      admission.targets.push_back(shard);
      current += group.is_current(shard) ? 1 : 0;
    } else if (example.empty()) {
      example = fmt::format("{}: its disk is full, with {}{}", state.node(shard.node).name(),
                            describe_shortfall(left, admission.need),
                            reserved.files > 0 ? ", after allowing for puts in progress" : "");
    }
  }
  if (current >= group.code.write_quorum()) return admission;
  return fail(ErrorKind::no_space,
              "{} of group {}'s nodes have enough free space for the put, and it needs {}; remove "
              "objects or add a group ({})",
              current, group.id, group.code.write_quorum(), example);
}

}  // namespace

Result<Admission> admit_puts(const State& state, const MembershipView& members,
                             const LedgerReplicator& replicator, const pb::BeginPuts& request,
                             const GroupFilter& is_eligible,
                             std::map<uint32_t, DiskSpace> reserved) {
  Error last_error =
      fail(ErrorKind::unavailable, "{} nodes have joined, and the first group needs {}; start more",
           state.nodes.size(), state.cluster.code().n());
  std::vector<Admission> choices;
  for (const auto& [id, group] : state.groups) {
    if (!is_eligible(group)) continue;
    const Result<> writable = check_writable(replicator, group, members);
    Result<Admission> admission =
        writable ? admit_to(state, members, group, request, reserved[id]) : writable.error();
    if (!admission) {
      last_error = admission.error();
      continue;
    }
    choices.push_back(*std::move(admission));
  }
  if (choices.empty()) return last_error;
  const auto stays = [&](const Admission& choice) { return is_staying(state.group(choice.group)); };
  if (std::ranges::any_of(choices, stays)) std::erase_if(choices, std::not_fn(stays));
  double max_space = 0;
  for (const Admission& choice : choices)
    max_space = std::max(max_space, free_space_of(state.group(choice.group), members));
  std::erase_if(choices, [&](const Admission& choice) {
    return free_space_of(state.group(choice.group), members) < similar_space_ratio * max_space;
  });
  return std::ranges::min(
      choices, {}, [&](const Admission& choice) { return state.group(choice.group).bytes(); });
}

uint64_t bytes_to_reserve(uint64_t announced, uint64_t sent, Duration elapsed) {
  const double periods =
      std::chrono::duration<double>(limits::reservation_horizon) / std::max<Duration>(elapsed, 1ms);
  const double expected = static_cast<double>(sent) * (1 + periods);
  return expected < static_cast<double>(announced) ? static_cast<uint64_t>(expected) : announced;
}

}  // namespace mendcast::controller
