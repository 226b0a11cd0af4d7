#include "controller/objects/admission.h"

#include <algorithm>

#include "controller/members/disk_space.h"
#include "controller/objects/write_quorum.h"

namespace mendcast::controller {
namespace {

constexpr double like_space = 0.98;  // groups this close in room take turns

// What drafts have taken so far is no longer free, and is part of what was promised.
DiskSpace space_left(const Member& member, const DiskSpace& promised) {
  const uint64_t to_come = promised.bytes - std::min(promised.bytes, member.pending_bytes);
  return {member.free_space.bytes - std::min(member.free_space.bytes, to_come),
          member.free_space.files - std::min(member.free_space.files, promised.files)};
}

Result<Admission> admit_to(const State& state, const MembershipView& members, const Group& group,
                           const pb::BeginPuts& request, const DiskSpace& promised) {
  Admission admission{group.id, {}, space_needed(group.code, request.bytes(), request.count())};
  int current = 0;
  std::string example;
  for (const ShardLocation& shard_location : group.wanted()) {
    if (!members.is_healthy(shard_location.node)) continue;
    const DiskSpace left = space_left(members[shard_location.node], promised);
    if (left.holds(admission.need)) {
      admission.takers.push_back(shard_location);
      current += group.is_current(shard_location) ? 1 : 0;
    } else if (example.empty()) {
      example =
          fmt::format("{}: its disk is full, with {}{}", state.node(shard_location.node).name(),
                      describe_shortfall(left, admission.need),
                      promised.files > 0 ? " beside the puts that are under way" : "");
    }
  }
  if (current >= group.code.write_quorum()) return admission;
  return fail(ErrorKind::no_space,
              "{} of group {}'s nodes have room for the put, and it needs {}; remove objects or "
              "add a group ({})",
              current, group.id, group.code.write_quorum(), example);
}

}  // namespace

Result<Admission> admit_puts(const State& state, const MembershipView& members,
                             const LedgerReplicator& replicator, const pb::BeginPuts& request,
                             const GroupFilter& is_eligible,
                             std::map<uint32_t, DiskSpace> promised) {
  Error obstacle =
      fail(ErrorKind::unavailable, "{} nodes have joined, and the first group needs {}; start more",
           state.nodes.size(), state.cluster.code().n());
  std::vector<Admission> choices;
  for (const auto& [id, group] : state.groups) {
    if (!is_eligible(group)) continue;
    const Result<> writable = check_writable(replicator, group, members);
    Result<Admission> admission =
        writable ? admit_to(state, members, group, request, promised[id]) : writable.error();
    if (!admission) {
      obstacle = admission.error();
      continue;
    }
    choices.push_back(*std::move(admission));
  }
  if (choices.empty()) return obstacle;
  const auto stays = [&](const Admission& choice) { return is_staying(state.group(choice.group)); };
  if (std::ranges::any_of(choices, stays)) std::erase_if(choices, std::not_fn(stays));
  double max_space = 0;
  for (const Admission& choice : choices)
    max_space = std::max(max_space, free_space_of(state.group(choice.group), members));
  std::erase_if(choices, [&](const Admission& choice) {
    return free_space_of(state.group(choice.group), members) < like_space * max_space;
  });
  return std::ranges::min(
      choices, {}, [&](const Admission& choice) { return state.group(choice.group).bytes(); });
}

}  // namespace mendcast::controller
