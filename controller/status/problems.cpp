#include "controller/status/problems.h"

#include <algorithm>

#include "common/base/text.h"
#include "common/base/utf8.h"
#include "controller/placement/disk_space.h"

namespace mendcast::controller {
namespace {

std::string space_problem(const State& state, const MembershipView& members, const Id& node) {
  if (state.cluster.recovering()) return "";  // the groups have no layouts yet
  const ShardSpace shards = shard_space_on(state, node);
  DiskSpace free_space = members[node].free_space;
  free_space += shards.retired;
  const bool is_shared = members.policy.shares_nodes;
  if (!free_space.holds(shards.missing)) {
    return fmt::format("its disk has {} for its missing shards; free up space on it, or add a {}",
                       describe_shortfall(free_space, shards.missing),
                       is_shared ? "disk" : "larger spare");
  }
  if (!is_shared && !state.has_slot(node)) {
    for (const auto& [id, group] : state.groups) {
      if (free_space.holds(space_needed(group))) continue;
      return fmt::format(
          "it cannot be a spare for group {}, because its disk has {}; free up space on it, or add "
          "a larger spare",
          id, describe_shortfall(free_space, space_needed(group)));
    }
  }
  if (!is_full(free_space)) return "";
  return fmt::format("its disk {}; free up space on it, remove objects, or add a {}",
                     free_space.files == 0 ? "has no inodes left" : "is full",
                     is_shared ? "disk and rebalance" : "group");
}

}  // namespace

Problem health_problem_of(const State& state, const MembershipView& members, const Id& node) {
  const Member& member = members[node];
  if (member.liveness != Liveness::up) return {};
  if (!member.heartbeat.problem().empty()) return {ProblemKind::disk, member.heartbeat.problem()};
  const std::string& address = state.node(node).address();
  if (member.reach.is_confirmed() && member.reach.fault == Reachability::Fault::tcp) {
    return {ProblemKind::tcp,
            fmt::format("the controller cannot reach it by TCP at {} ({}); open that port, "
                        "or correct its --listen",
                        address, escape(member.reach.error))};
  }
  if (member.reach.is_confirmed()) {
    return {ProblemKind::udp,
            fmt::format("it cannot exchange UDP packets with the other nodes at {}; open "
                        "that port, or correct its --listen",
                        address)};
  }
  return {};
}

Problem problem_of(const State& state, const MembershipView& members, const Id& node) {
  const Member& member = members[node];
  if (Problem problem = health_problem_of(state, members, node);
      problem.kind != ProblemKind::none || member.liveness != Liveness::up)
    return problem;
  const std::string& address = state.node(node).address();
  if (member.unreachable_penalty > Duration()) {
    return {
        ProblemKind::client,
        fmt::format("a client could not connect to it at {}; open that TCP port to the clients too",
                    address)};
  }
  if (std::string text = space_problem(state, members, node); !text.empty())
    return {ProblemKind::free_space, std::move(text)};
  if (member.slow_penalty == Duration()) return {};
  return {ProblemKind::slow,
          "it is much slower than the other nodes, so clients and repair avoid it; check its "
          "network link and its disk, or drain it"};
}

std::string describe_left_out(const State& state, const MembershipView& members) {
  if (!members.stranded.empty()) {
    const auto& [node, group] = *members.stranded.begin();
    return fmt::format(
        "{} holds data of group {}, which is missing from the catalog; once that group's nodes "
        "are up, restart the controller with --recover",
        state.node(node).name(), group);
  }
  const pb::LeftOut& left_out = state.cluster.left_out();
  std::vector<std::string> names;
  for (const pb::LeftOut::Node& node : left_out.nodes())
    names.push_back(state.node(node.id()).name());
  std::ranges::sort(names, natural_less);
  for (const uint32_t group : left_out.groups()) names.push_back(fmt::format("group {}", group));
  if (names.empty()) return {};
  return fmt::format(
      "a forced start left out {}; start what is missing, or give it up with mendcast {}forget",
      join(names), left_out.nodes().empty() ? "group " : "");
}

}  // namespace mendcast::controller
