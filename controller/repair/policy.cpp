#include "controller/repair/policy.h"

#include <algorithm>

#include "common/base/text.h"
#include "common/base/units.h"
#include "controller/placement/choice.h"

namespace mendcast::controller {
namespace {

// Nodes that die together may be detected a heartbeat apart, and should be repaired in one round.
bool another_is_about_to_fail(const Group& group, const MembershipView& members,
                              const RepairSettings& settings) {
  const Duration soon = std::min<Duration>(settings.fail_after / 2, 2s);
  return std::ranges::any_of(group.holders(), [&](const Id& node) {
    const Member& member = members[node];
    return !members.is_healthy(node) && !member.has_failed() && !member.is_in_maintenance() &&
           std::max(member.silence, member.unhealthy_for) + soon >= settings.fail_after;
  });
}

int owners_survived(const std::map<std::string, int>& shards_by_owner, int k) {
  std::vector<int> counts;
  counts.reserve(shards_by_owner.size());
  for (const auto& [owner, count] : shards_by_owner) counts.push_back(count);
  return losses_survived(std::move(counts), k);
}

int trigger_of(const Code& code, const RepairSettings& settings) {
  return settings.strategy() == Strategy::single ? 1 : code.r;
}

std::string why_none_has_failed(const Group& group, const MembershipView& members,
                                const RepairSettings& settings) {
  int down = 0, unhealthy = 0, in_maintenance = 0;
  Duration left = Duration::max();
  for (const Id& node : group.holders()) {
    if (members.is_healthy(node)) continue;
    ++(members[node].is_in_maintenance() ? in_maintenance : members.is_up(node) ? unhealthy : down);
    if (members[node].is_in_maintenance()) left = std::min(left, members[node].maintenance);
  }
  if (down + unhealthy == 0)
    return fmt::format("{} away for maintenance; repair waits for another {}",
                       counted(in_maintenance, "node"), format_duration(left));
  return fmt::format(
      "{} {}; a node counts as failed after {} of {}", counted(down + unhealthy, "node"),
      unhealthy == 0 ? "down" : "unhealthy or down", format_duration(settings.fail_after),
      unhealthy == 0 ? "silence" : "being in that state");
}

// Returns why fewer failures than the trigger may wait, or an empty string if they may not.
std::string why_failures_wait(const Group& group, const MembershipView& members,
                              const RepairSettings& settings, const std::vector<int>& failed) {
  const int trigger = trigger_of(group.code, settings);
  const auto more = trigger - std::ssize(failed);
  const auto lost = std::ranges::count_if(
      group.holders(), [&](const Id& node) { return members[node].has_failed(); });
  const auto survived = group.code.n - group.code.k - lost;
  const Duration failed_for =
      members[group.current(failed[0]).node].outage_time() - settings.fail_after;
  if (more <= 0 || (settings.tolerate ? survived < *settings.tolerate
                                      : settings.deadline && failed_for >= *settings.deadline))
    return "";
  return fmt::format(
      "{} of {} failures needed for a round; repair starts {}{}", failed.size(), trigger,
      more == 1 ? "at the next failure" : fmt::format("after {} more", more),
      settings.tolerate   ? fmt::format(", and the group survives {} more", survived)
      : settings.deadline ? ", or in " + format_duration(*settings.deadline - failed_for)
                          : "");
}

// Narrows the `failed` slots, which are due for a round, to those that can be replaced now.
Decision choose_slots(const State& state, const Group& group, const MembershipView& members,
                      const RepairSettings& settings, std::vector<int> failed, bool at_once) {
  if (settings.strategy() == Strategy::single) failed.resize(1);
  // An unhealthy node that is needed as a helper keeps its slot until a later round.
  const int helpers = members.count(group.holders(), &MembershipView::can_help);
  int dispensable = helpers - group.code.k;
  std::erase_if(failed, [&](int slot) {
    return members.can_help(group.current(slot).node) && dispensable-- <= 0;
  });
  if (failed.empty())
    return {{},
            fmt::format("repair needs all {} remaining nodes as helpers, so none of them can be "
                        "replaced; drain the unhealthy ones",
                        helpers)};

  const Disks disks(state, members);
  const GroupSlots& slots = disks.groups.at(group.id);
  const std::vector<size_t> spares = spares_for(disks, slots);
  if (spares.empty()) {
    const bool has_resting_spare = std::ranges::any_of(state.nodes, [&](const auto& entry) {
      return members[entry.first].is_in_maintenance() &&
             is_free_to_join(state, members.policy, group, entry.first);
    });
    return {{},
            fmt::format("{} failed, and there is no {}{}; start a node{}",
                        counted(failed.size(), "node"), disks.shares_nodes ? "other node" : "spare",
                        candidates_for(disks, slots).empty() ? "" : " with enough free space",
                        has_resting_spare ? ", or end a spare's maintenance" : "")};
  }
  if (spares.size() < failed.size()) {
    const int last = failed[std::min<size_t>(trigger_of(group.code, settings), failed.size()) - 1];
    const Duration due_for = members[group.current(last).node].outage_time() - settings.fail_after;
    const Duration waited = std::min(due_for, disks.all[spares.back()].member->connected_for);
    if (!at_once && waited < settings.fail_after) {
      return {{},
              fmt::format("only {} for {}; waiting {} for more spares",
                          counted(spares.size(), "spare"), counted(failed.size(), "failure"),
                          format_duration(settings.fail_after - waited))};
    }
    failed.resize(spares.size());
  }
  std::ranges::sort(failed);
  return {failed};
}

}  // namespace

// Maintenance is overridden once the group would survive no further loss.
Decision decide(const State& state, const Group& group, const MembershipView& members,
                const RepairSettings& settings, const Urgency& urgency) {
  const int up = members.count_up(group.holders());
  const int helpers = members.count(group.holders(), &MembershipView::can_help);
  const int healthy = members.count_healthy(group.holders());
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
    const Member& member = members[node];
    const bool is_wanted = urgency.at_once || urgency.postponed.contains(node);
    if ((!member.has_failed() && (!is_wanted || members.is_healthy(node))) ||
        (member.is_in_maintenance() && healthy > group.code.k))
      continue;
    failed.push_back(slot);
    is_urgent =
        is_urgent || is_wanted || urgency.unfinished.contains(node) || member.is_in_maintenance();
  }
  if (failed.empty() || (!urgency.at_once && another_is_about_to_fail(group, members, settings)))
    return {{}, why_none_has_failed(group, members, settings)};
  std::ranges::stable_sort(failed, std::greater(), [&](int slot) {
    const Member& member = members[group.current(slot).node];
    return std::pair(!member.is_in_maintenance(), member.outage_time());
  });
  if (std::string reason = is_urgent ? "" : why_failures_wait(group, members, settings, failed);
      !reason.empty())
    return {.reason = std::move(reason), .failed = failed};
  Decision decision = choose_slots(state, group, members, settings, failed, urgency.at_once);
  decision.due = decision.failed = failed;
  return decision;
}

bool tolerates(const Code& code, const RepairSettings& settings, int absent) {
  return settings.tolerate && absent < trigger_of(code, settings) &&
         code.n - code.k - absent >= *settings.tolerate;
}

Result<> check_tolerance(const Code& code, const RepairSettings& settings) {
  if (settings.tolerate.value_or(0) <= code.n - code.k) return {};
  return fail(ErrorKind::invalid,
              "the code {} survives only {}, which is less than --tolerate; lower that, or use "
              "another code",
              to_string(code), counted(code.n - code.k, "lost node"));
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
        group.is_copied(shard, shard_locations) ||
        !slot_generations.emplace(shard.slot, shard.generation).second)
      continue;
    ++by_node[shard.node];
    ++by_host[state.node(shard.node).host()];
  }
  return {owners_survived(by_node, group.code.k), owners_survived(by_host, group.code.k)};
}

}  // namespace mendcast::controller
