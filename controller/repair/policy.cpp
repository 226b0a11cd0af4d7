#include "controller/repair/policy.h"

#include <algorithm>

#include "common/base/text.h"
#include "common/base/units.h"
#include "controller/members/spares.h"

namespace mendcast::controller {
namespace {

// Nodes that die together may be detected a heartbeat apart, and should be repaired in one round.
bool another_is_about_to_fail(const Group& group, const MembershipView& members,
                              const RepairSettings& settings) {
  const Duration soon = std::min<Duration>(settings.fail_after / 2, 2s);
  return std::ranges::any_of(group.holders(), [&](const Id& node) {
    const Member& member = members[node];
    return !members.is_healthy(node) && !member.has_failed() &&
           std::max(member.silence, member.unhealthy_for) + soon >= settings.fail_after;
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
                const RepairSettings& settings, const Urgency& urgency) {
  const bool at_once = urgency.at_once;
  const auto member = [&](int slot) -> const Member& {
    return members[group.layout.slots(slot).node()];
  };
  const int up = members.count_up(group.holders());
  const int healthy = members.count_healthy(group.holders());
  const int helpers = members.count(group.holders(), &MembershipView::can_help);
  if (healthy == group.code.n) return {};
  if (helpers < group.code.k && up >= group.code.k) {
    return {{},
            fmt::format("only {} nodes can be reached by the others, and repair needs {}", helpers,
                        group.code.k)};
  }
  if (up < group.code.k) {
    return {{},
            fmt::format("{} of {} nodes are up, and reads and repair need {}; start the others", up,
                        group.code.n, group.code.k)};
  }
  std::vector<int> failed;
  bool is_urgent = false;
  for (int slot = 0; slot < group.code.n; ++slot) {
    const Id& node = group.layout.slots(slot).node();
    const bool is_wanted = at_once || urgency.postponed.contains(node);
    if (!member(slot).has_failed() && (!is_wanted || members.is_healthy(node))) continue;
    failed.push_back(slot);
    is_urgent = is_urgent || is_wanted || urgency.unfinished.contains(node);
  }
  if (failed.empty() || (!at_once && another_is_about_to_fail(group, members, settings))) {
    return {{},
            fmt::format("{} {}; a node counts as failed after {} of {}",
                        counted(group.code.n - healthy, "node"),
                        up == healthy ? "down" : "unhealthy or down",
                        format_duration(settings.fail_after),
                        up == healthy ? "silence" : "being in that state")};
  }
  std::ranges::stable_sort(failed, std::greater(),
                           [&](int slot) { return member(slot).outage_time(); });

  const size_t trigger = settings.strategy() == Strategy::single ? 1 : group.code.r;
  const Duration failed_for = member(failed[0]).outage_time() - settings.fail_after;
  const bool overdue = is_urgent || (settings.deadline && failed_for >= *settings.deadline);
  if (failed.size() < trigger && !overdue) {
    const size_t more = trigger - failed.size();
    return {{},
            fmt::format(
                "{} of {} failures needed for a round; repair starts {}{}", failed.size(), trigger,
                more == 1 ? "at the next failure" : fmt::format("after {} more", more),
                settings.deadline ? ", or in " + format_duration(*settings.deadline - failed_for)
                                  : "")};
  }
  const std::vector<int> due = failed;
  if (settings.strategy() == Strategy::single) failed.resize(1);

  // An unhealthy node that is needed as a helper keeps its slot until a later round.
  int dispensable = helpers - group.code.k;
  std::erase_if(failed, [&](int slot) {
    return members.can_help(group.current(slot).node) && dispensable-- <= 0;
  });
  if (failed.empty())
    return {{},
            fmt::format("repair needs all {} remaining nodes as helpers, so none of them can be "
                        "replaced; drain the unhealthy ones",
                        helpers)};

  const std::vector<Id> spares = spares_for(state, members, group);
  if (spares.empty())
    return {{},
            fmt::format("{} failed, and there is no spare{}; start a node",
                        counted(failed.size(), "node"),
                        live_spares(state, members).empty() ? "" : " with enough free space")};
  if (spares.size() < failed.size()) {
    const Duration due_for =
        member(failed[std::min(trigger, failed.size()) - 1]).outage_time() - settings.fail_after;
    const Duration waited = std::min(due_for, members[spares.back()].connected_for);
    if (!at_once && waited < settings.fail_after) {
      return {{},
              fmt::format("only {} for {}; waiting {} for more spares",
                          counted(spares.size(), "spare"), counted(failed.size(), "failure"),
                          format_duration(settings.fail_after - waited))};
    }
    failed.resize(spares.size());
  }
  std::ranges::sort(failed);
  return {failed, "", due};
}

std::vector<int> rank_helpers(const Group& group, const MembershipView& members,
                              const std::map<Id, uint64_t>& rounds_helped) {
  std::vector<std::tuple<bool, uint64_t, uint64_t, int>> ranked;
  for (int slot = 0; slot < group.code.n; ++slot) {
    const ShardLocation shard = group.current(slot);
    if (!members.can_help(shard.node)) continue;
    uint64_t lacking = 0;
    for (const auto& [id, placement] : group.placements) {
      if (!placement.shard_locations.contains(shard)) lacking += placement.writes + placement.bytes;
    }
    const auto helped = rounds_helped.find(shard.node);
    ranked.emplace_back(members[shard.node].is_impaired(), lacking,
                        helped == rounds_helped.end() ? 0 : helped->second, slot);
  }
  std::ranges::sort(ranked);
  std::vector<int> slots;
  slots.reserve(ranked.size());
  for (const auto& entry : ranked) slots.push_back(std::get<3>(entry));
  return slots;
}

std::string salvage_key(const Placement& placement, const MembershipView& members) {
  std::string key = placement.digest;
  for (const ShardLocation& shard : placement.shard_locations)
    key += fmt::format(" {}", members.can_help(shard.node) ? members[shard.node].session : 0);
  return key;
}

Margin margin_of(const State& state, const Group& group, const MembershipView& members,
                 const ShardLocations& shard_locations) {
  // A drain makes a second copy of a slot generation, which must not be counted twice.
  std::set<std::pair<uint32_t, uint32_t>> slot_generations;
  std::map<std::string, int> by_node;
  std::map<std::string, int> by_host;
  std::vector<ShardLocation> current_first(shard_locations.begin(), shard_locations.end());
  std::ranges::stable_partition(current_first,
                                [&](const ShardLocation& one) { return group.is_current(one); });
  for (const ShardLocation& shard : current_first) {
    if (shard.damaged || !members.is_readable(shard.node) ||
        !slot_generations.emplace(shard.slot, shard.generation).second)
      continue;
    ++by_node[shard.node];
    ++by_host[state.node(shard.node).host()];
  }
  return {losses_survived(by_node, group.code.k), losses_survived(by_host, group.code.k)};
}

}  // namespace mendcast::controller
