#include "controller/status/problems.h"

#include "common/base/utf8.h"
#include "controller/members/disk_space.h"

namespace mendcast::controller {
namespace {

std::string space_problem(const State& state, const DiskSpace& free_space, const Id& node) {
  if (state.cluster.recovering()) return "";  // its groups have no layouts yet
  const std::optional<State::AssignedSlot> assigned = state.slot_of(node);
  for (const auto& [id, group] : state.groups) {
    if (assigned && assigned->group != id) continue;
    ShardLocation own;
    if (assigned)
      own = {static_cast<uint32_t>(assigned->slot), group.current(assigned->slot).generation, node};
    const DiskSpace need = space_needed(group, own);
    if (free_space.holds(need)) continue;
    if (!assigned) {
      return fmt::format(
          "it is passed over for group {}, with {}; free some of its disk, or add a larger spare",
          id, describe_shortfall(free_space, need));
    }
    return fmt::format("its disk has {} that it lacks; free some of it, or add a larger spare",
                       describe_shortfall(free_space, need));
  }
  if (!is_full(free_space)) return "";
  return fmt::format("its disk {}; free some of it, remove objects, or add a group",
                     free_space.files == 0 ? "has no inodes left" : "is full");
}

}  // namespace

Problem problem_of(const State& state, const MembershipView& members, const Id& node) {
  const Member& member = members[node];
  if (member.liveness != Liveness::up) return {};
  if (!member.heartbeat.problem().empty()) return {ProblemKind::disk, member.heartbeat.problem()};
  const std::string& address = state.node(node).address();
  if (member.reach.is_confirmed() && member.reach.fault == Reach::Fault::tcp) {
    return {ProblemKind::tcp,
            fmt::format("the controller cannot reach it by TCP at {} ({}); open that port, "
                        "or correct its --listen",
                        address, escape(member.reach.error))};
  }
  if (member.reach.is_confirmed()) {
    return {ProblemKind::udp,
            fmt::format("it and the other nodes do not reach one another by UDP at {}; open "
                        "that port, or correct its --listen",
                        address)};
  }
  if (member.unreached_for > Duration()) {
    return {
        ProblemKind::client,
        fmt::format("a writer could not connect to it at {}; open that TCP port to the clients too",
                    address)};
  }
  if (std::string text = space_problem(state, member.free_space, node); !text.empty())
    return {ProblemKind::free_space, std::move(text)};
  if (member.slow_for == Duration()) return {};
  return {ProblemKind::slow,
          "it is much slower than the rest, so clients and repair go round it; check its link and "
          "its disk, or drain it"};
}

}  // namespace mendcast::controller
