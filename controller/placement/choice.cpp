#include "controller/placement/choice.h"

#include <algorithm>

namespace mendcast::controller {

bool is_free_to_join(const State& state, const SlotPolicy& policy, const Group& group,
                     const Id& node) {
  if (!state.nodes.contains(node) || group.slot_of(node)) return false;
  return can_share(state, policy, node) || !state.has_slot(node);
}

std::vector<Id> live_spares(const State& state, const MembershipView& members, const Group& group) {
  std::vector<Id> spares;
  for (const auto& [node, record] : state.nodes) {
    if (is_ready(members, node) && !members[node].is_in_maintenance() &&
        is_free_to_join(state, members.policy, group, node))
      spares.push_back(node);
  }
  return spares;
}

std::vector<size_t> candidates_for(const Disks& disks, const GroupSlots& group) {
  const auto healthy = std::ranges::count_if(group.holders, [&](size_t disk) {
    const Member& member = *disks.all[disk].member;
    return member.liveness == Liveness::up && !member.is_unhealthy();
  });
  const bool is_desperate = !group.holders.empty() && healthy <= group.code.k;
  std::vector<size_t> candidates;
  for (size_t disk = 0; disk < disks.all.size(); ++disk) {
    if (disks.may_join(group, disk) &&
        (is_desperate || !disks.all[disk].member->is_in_maintenance()))
      candidates.push_back(disk);
  }
  return candidates;
}

std::vector<size_t> spares_for(const Disks& disks, const GroupSlots& group) {
  std::vector<size_t> spares = candidates_for(disks, group);
  std::erase_if(spares, [&](size_t disk) { return !disks.has_space_for(group, disk); });
  return spares;
}

// Where nodes are shared, repairs go to the disks that are receiving the least, so that they run in
// parallel. Otherwise the spares that have kept retired shards are saved for a reinstatement.
std::vector<size_t> choose_disks(const Disks& disks, const GroupSlots& group,
                                 std::vector<size_t> spares, const std::vector<size_t>& staying,
                                 size_t count) {
  std::vector<int> on_host = disks.count_by_host(staying);
  const double crowded = disks.average_fill() + crowded_fill;
  const auto rank = [&](size_t index) {
    const Disk& disk = disks.all[index];
    const Member& member = *disk.member;
    const int neighbours = on_host[disk.host];
    const bool is_claimed = member.claimed_by != 0;
    const int claim = !is_claimed ? 0 : member.claimed_by == group.id ? -1 : 1;
    const bool is_shared = disks.shares_nodes;
    return std::tuple(member.is_in_maintenance(), disk.is_drained,
                      std::cmp_less(disk.free, limits::full_disk_threshold_bytes),
                      std::max(0, neighbours + 1 - max_slots_on_host(group.code)),
                      is_shared && disk.fill() > crowded,
                      neighbours > 1 && neighbours < group.code.r ? -1 : neighbours,
                      member.slow_penalty > Duration(), is_shared ? claim : 0,
                      is_shared && !group.is_empty ? disk.incoming : 0,
                      is_shared ? disk.fill(disks.slot_limit) : static_cast<double>(disk.retired),
                      disk.slots);
  };
  std::vector<size_t> chosen;
  while (chosen.size() < count && !spares.empty()) {
    const auto best = std::ranges::min_element(spares, {}, rank);
    ++on_host[disks.all[*best].host];
    chosen.push_back(*best);
    spares.erase(best);
  }
  return chosen;
}

bool has_enough_hosts(const Disks& disks, const Code& code) {
  std::vector<int> usable(disks.hosts.size());
  int slots = 0;
  for (const Disk& disk : disks.all) {
    if (!disk.is_drained && (disk.is_ready || !disk.member->has_failed()) &&
        usable[disk.host]++ < max_slots_on_host(code))
      ++slots;
  }
  return slots >= code.n;
}

}  // namespace mendcast::controller
