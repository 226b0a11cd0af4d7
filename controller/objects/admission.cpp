#include "controller/objects/admission.h"

#include <algorithm>

#include "controller/members/room.h"
#include "controller/objects/write_quorum.h"

namespace mendcast::controller {
namespace {

constexpr double like_room = 0.98;  // groups this close in room take turns

// What drafts have taken so far is no longer free, and is part of what was promised.
Room room_left(const Member& member, const Room& promised) {
  const uint64_t to_come = promised.bytes - std::min(promised.bytes, member.draft_bytes);
  return {member.room.bytes - std::min(member.room.bytes, to_come),
          member.room.files - std::min(member.room.files, promised.files)};
}

Result<Admission> admit_to(const State& state, const MembershipView& members, const Group& group,
                           const pb::BeginPuts& request, const Room& promised) {
  Admission admission{group.id, {}, room_for(group.code, request.bytes(), request.count())};
  int current = 0;
  std::string example;
  for (const Holding& holding : group.wanted()) {
    if (!members.is_well(holding.node)) continue;
    const Room left = room_left(members[holding.node], promised);
    if (left.holds(admission.need)) {
      admission.takers.push_back(holding);
      current += group.is_current(holding) ? 1 : 0;
    } else if (example.empty()) {
      example = fmt::format("{}: its disk is full, with {}{}", state.node(holding.node).name(),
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

// The bytes of objects that the group's fullest well node still has room for.
double room_of(const Group& group, const MembershipView& members) {
  uint64_t least = UINT64_MAX;
  for (const Id& node : group.holders()) {
    if (members.is_well(node)) least = std::min(least, members[node].room.bytes);
  }
  return static_cast<double>(least) * group.code.capacity() / group.code.alpha;
}

}  // namespace

Result<Admission> admit_puts(const State& state, const MembershipView& members,
                             const LedgerReplicator& replicator, const pb::BeginPuts& request,
                             std::optional<uint32_t> only_group,
                             std::map<uint32_t, Room> promised) {
  Error obstacle =
      fail(ErrorKind::unavailable, "{} nodes have joined, and the first group needs {}; start more",
           state.nodes.size(), state.cluster.code().n());
  std::vector<Admission> choices;
  double most_room = 0;
  for (const auto& [id, group] : state.groups) {
    if (only_group.value_or(id) != id) continue;
    const Result<> writable = check_writable(replicator, group, members);
    Result<Admission> admission =
        writable ? admit_to(state, members, group, request, promised[id]) : writable.error();
    if (!admission) {
      obstacle = admission.error();
      continue;
    }
    choices.push_back(*std::move(admission));
    most_room = std::max(most_room, room_of(group, members));
  }
  if (choices.empty()) return obstacle;
  std::erase_if(choices, [&](const Admission& choice) {
    return room_of(state.groups.at(choice.group), members) < like_room * most_room;
  });
  return std::ranges::min(
      choices, {}, [&](const Admission& choice) { return state.groups.at(choice.group).bytes(); });
}

}  // namespace mendcast::controller
