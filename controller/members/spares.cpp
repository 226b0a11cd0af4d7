#include "controller/members/spares.h"

#include <algorithm>

namespace mendcast::controller {

std::vector<Id> live_spares(const State& state, const MembershipView& members) {
  std::vector<Id> spares;
  for (const auto& [node, record] : state.nodes) {
    if (members.is_up(node) && !state.slot_of(node) && !members.stranded.contains(node))
      spares.push_back(node);
  }
  std::ranges::sort(spares, {}, [&](const Id& node) { return members[node].session; });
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
      return std::pair(members[node].drained, on_host[state.node(node).host()]);
    });
    ++on_host[state.node(*best).host()];
    chosen.push_back(*best);
    spares.erase(best);
  }
  return chosen;
}

}  // namespace mendcast::controller
