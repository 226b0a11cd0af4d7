#include "controller/members/spares.h"

#include <algorithm>

#include "controller/members/disk_space.h"

namespace mendcast::controller {

namespace {

std::vector<Id> healthy_spares(const State& state, const MembershipView& members,
                               bool includes_maintenance) {
  std::vector<Id> spares;
  for (const auto& [node, record] : state.nodes) {
    if (members.is_healthy(node) && members[node].probation == Duration() && !state.slot_of(node) &&
        !members.stranded.contains(node) &&
        (includes_maintenance || !members[node].is_in_maintenance()))
      spares.push_back(node);
  }
  std::ranges::sort(spares, {}, [&](const Id& node) { return members[node].session; });
  return spares;
}

}  // namespace

std::vector<Id> live_spares(const State& state, const MembershipView& members) {
  return healthy_spares(state, members, false);
}

std::vector<Id> spares_for(const State& state, const MembershipView& members, const Group& group) {
  std::vector<Id> spares =
      healthy_spares(state, members, members.count_healthy(group.holders()) <= group.code.k);
  const DiskSpace need = space_needed(group);
  std::erase_if(spares,
                [&](const Id& node) { return !usable_space(state, members, node).holds(need); });
  return spares;
}

std::vector<Id> choose_spares(const State& state, const MembershipView& members,
                              std::vector<Id> spares, const std::vector<Id>& staying,
                              size_t count) {
  std::map<std::string, int> on_host;
  for (const Id& node : staying) ++on_host[state.node(node).host()];
  std::vector<Id> chosen;
  while (chosen.size() < count && !spares.empty()) {
    const auto best = std::ranges::min_element(spares, {}, [&](const Id& node) {
      return std::tuple(members[node].is_in_maintenance(), members[node].drained,
                        is_full(members[node].free_space), on_host[state.node(node).host()],
                        members[node].slow_penalty > Duration(),
                        usable_space(state, members, node).bytes - members[node].free_space.bytes);
    });
    ++on_host[state.node(*best).host()];
    chosen.push_back(*best);
    spares.erase(best);
  }
  return chosen;
}

std::optional<Handover> find_better_host(const State& state, const MembershipView& members,
                                         const std::vector<Id>& holders,
                                         const std::vector<Id>& spares) {
  if (spares.empty()) return std::nullopt;
  const auto holders_on_same_host = [&](const Id& node) {
    return std::ranges::count(holders, state.node(node).host(),
                              [&](const Id& holder) { return state.node(holder).host(); });
  };
  const Id best = choose_spares(state, members, spares, holders, 1).at(0);
  const Id worst = std::ranges::max(holders, {}, holders_on_same_host);
  if (members[best].drained || !members.is_up(worst) ||
      holders_on_same_host(worst) < holders_on_same_host(best) + 2)
    return std::nullopt;
  return Handover{worst, best};
}

}  // namespace mendcast::controller
