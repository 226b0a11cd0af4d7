#include "controller/objects/admission.h"

#include <algorithm>

#include "controller/objects/write_quorum.h"
#include "controller/placement/disk_space.h"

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
                           const pb::BeginPuts& request, std::map<Id, DiskSpace>& reserved_on) {
  Admission admission{group.id, {}, space_needed(group.code, request.bytes(), request.count())};
  int current = 0;
  std::string example;
  for (const ShardLocation& shard : group.wanted()) {
    if (!members.is_healthy(shard.node)) continue;
    const DiskSpace& reserved = reserved_on[shard.node];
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
              "objects or add a {} ({})",
              current, group.id, group.code.write_quorum(),
              members.policy.shares_nodes ? "disk" : "group", example);
}

}  // namespace

bool is_below_limit(const Group& group, const Reservations& reserved, uint64_t slot_limit) {
  const uint64_t pending = reserved.contains(group.id) ? reserved.at(group.id).bytes : 0;
  return slot_limit == 0 || space_needed(group).bytes + pending < slot_limit;
}

Result<Admission> admit_puts(const State& state, const MembershipView& members,
                             const LedgerReplicator& replicator, const pb::BeginPuts& request,
                             const GroupFilter& is_eligible, const Reservations& reserved,
                             uint64_t slot_limit) {
  std::map<Id, DiskSpace> reserved_on;
  std::multimap<std::pair<bool, bool>, const Group*> by_preference;
  for (const auto& [id, group] : state.groups) {
    if (is_eligible(group))
      by_preference.insert(
          {{!is_staying(group), !is_below_limit(group, reserved, slot_limit)}, &group});
    if (!reserved.contains(id)) continue;
    for (const ShardLocation& shard : group.wanted()) reserved_on[shard.node] += reserved.at(id);
  }
  Error last_error =
      fail(ErrorKind::unavailable, "{} nodes have joined, and the first group needs {}; start more",
           state.nodes.size(), state.cluster.code().n());
  std::vector<Admission> choices;
  std::pair<bool, bool> chosen_preference;
  for (const auto& [preference, group] : by_preference) {
    if (!choices.empty() && preference != chosen_preference) break;
    const Result<> writable = check_writable(replicator, *group, members);
    Result<Admission> admission =
        writable ? admit_to(state, members, *group, request, reserved_on) : writable.error();
    if (!admission) {
      last_error = admission.error();
      continue;
    }
    choices.push_back(*std::move(admission));
    chosen_preference = preference;
  }
  if (choices.empty()) return last_error;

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
