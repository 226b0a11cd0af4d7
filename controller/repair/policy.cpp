#include "controller/repair/policy.h"

#include <algorithm>

#include "common/base/text.h"
#include "common/base/units.h"
#include "controller/members/spares.h"

namespace mendcast::controller {
namespace {

// Nodes that die together are noticed a heartbeat apart. They should share one round.
bool another_is_about_to_fail(const Group& group, const MembershipView& members,
                              const RepairSettings& settings) {
  const Duration soon = std::min<Duration>(settings.fail_after / 2, 2s);
  return std::ranges::any_of(group.holders(), [&](const Id& node) {
    return members[node].liveness == Liveness::down &&
           members[node].silence + soon >= settings.fail_after;
  });
}

int losses_survived(const std::map<std::string, int>& shards_by_owner, int k) {
  std::vector<int> counts;
  int left = 0;
  for (const auto& [owner, count] : shards_by_owner) {
    counts.push_back(count);
    left += count;
  }
  std::ranges::sort(counts, std::greater());
  int survived = -1;
  for (size_t i = 0; left >= k; left -= counts[i++]) ++survived;
  return survived;
}

}  // namespace

Decision decide(const State& state, const Group& group, const MembershipView& members,
                const RepairSettings& settings, bool at_once) {
  const auto member = [&](int slot) -> const Member& {
    return members[group.layout.slots(slot).node()];
  };
  const int up = members.count_up(group.holders());
  if (up == group.code.n) return {};
  if (up < group.code.k) {
    return {{},
            fmt::format("{} of {} nodes are up, and reads and repair need {}; start the others", up,
                        group.code.n, group.code.k)};
  }
  std::vector<int> failed;
  for (int slot = 0; slot < group.code.n; ++slot) {
    const Liveness liveness = member(slot).liveness;
    if (liveness == Liveness::failed || (at_once && liveness == Liveness::down))
      failed.push_back(slot);
  }
  if (failed.empty() || (!at_once && another_is_about_to_fail(group, members, settings))) {
    return {{},
            fmt::format("{} down; a node counts as failed after {} of silence",
                        counted(group.code.n - up, "node"), format_duration(settings.fail_after))};
  }
  std::ranges::stable_sort(failed, std::greater(), [&](int slot) { return member(slot).absence; });

  const size_t trigger = settings.strategy == Strategy::single ? 1 : group.code.r;
  const Duration failed_for = member(failed[0]).absence - settings.fail_after;
  const bool overdue = at_once || (settings.deadline && failed_for >= *settings.deadline);
  if (failed.size() < trigger && !overdue) {
    const size_t more = trigger - failed.size();
    return {{},
            fmt::format("{} of {} failures; repair starts {}{}", failed.size(), trigger,
                        more == 1 ? "at the next" : fmt::format("after {} more", more),
                        settings.deadline
                            ? ", or in " + format_duration(*settings.deadline - failed_for)
                            : "")};
  }
  if (settings.strategy == Strategy::single) failed.resize(1);

  const std::vector<Id> spares = live_spares(state, members);
  if (spares.empty())
    return {{},
            fmt::format("{} failed, and there is no spare; start a node",
                        counted(failed.size(), "node"))};
  if (spares.size() < failed.size()) {
    const Duration due_for =
        member(failed[std::min(trigger, failed.size()) - 1]).absence - settings.fail_after;
    const Duration waited = std::min(due_for, members[spares.back()].presence);
    if (!at_once && waited < settings.fail_after) {
      return {{},
              fmt::format("{} for {}; waiting {} for more", counted(spares.size(), "spare"),
                          counted(failed.size(), "failure"),
                          format_duration(settings.fail_after - waited))};
    }
    failed.resize(spares.size());
  }
  std::ranges::sort(failed);
  return {failed, ""};
}

std::vector<int> rank_helpers(const Group& group, const MembershipView& members,
                              const std::map<Id, uint64_t>& rounds_helped) {
  std::vector<std::tuple<uint64_t, uint64_t, int>> ranked;
  for (int slot = 0; slot < group.code.n; ++slot) {
    const Holding holding = group.current(slot);
    if (!members.is_up(holding.node)) continue;
    uint64_t lacking = 0;
    for (const auto& [id, placement] : group.placements) {
      if (!placement.holdings.contains(holding)) lacking += placement.writes + placement.bytes;
    }
    const auto helped = rounds_helped.find(holding.node);
    ranked.emplace_back(lacking, helped == rounds_helped.end() ? 0 : helped->second, slot);
  }
  std::ranges::sort(ranked);
  std::vector<int> slots;
  slots.reserve(ranked.size());
  for (const auto& entry : ranked) slots.push_back(std::get<2>(entry));
  return slots;
}

Margin margin_of(const State& state, const Group& group, const MembershipView& members,
                 const Holdings& holdings) {
  std::set<std::pair<uint32_t, uint32_t>> seats;  // a drain makes two copies of one
  std::map<std::string, int> by_node;
  std::map<std::string, int> by_host;
  for (const Holding& holding : holdings) {
    if (holding.damaged || !members.is_up(holding.node) ||
        !seats.emplace(holding.slot, holding.generation).second)
      continue;
    ++by_node[holding.node];
    ++by_host[state.node(holding.node).host()];
  }
  return {losses_survived(by_node, group.code.k), losses_survived(by_host, group.code.k)};
}

}  // namespace mendcast::controller
