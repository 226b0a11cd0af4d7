#include "controller/placement/slot_moves.h"

#include <algorithm>

#include "controller/placement/choice.h"
#include "controller/placement/spare_space.h"

namespace mendcast::controller {
namespace {

struct Step {
  uint32_t group;
  size_t from;
  size_t to;
};

SlotMove to_move(const Disks& disks, const Step& step) {
  return {step.group, disks.all[step.from].node, disks.all[step.to].node};
}

void start(Disks& disks, const Step& step) {
  GroupSlots& group = disks.groups.at(step.group);
  disks.move(group, std::ranges::find(group.holders, step.from) - group.holders.begin(), step.to);
}

void finish(Disks& disks, const Step& step) {
  start(disks, step);
  disks.release(disks.groups.at(step.group), step.from);
}

int hosts_survived(const Disks& disks, const GroupSlots& group) {
  return losses_survived(disks.count_by_host(group.holders), group.code.k);
}

bool is_usable(const Disk& disk) {
  return disk.is_ready && !disk.is_drained && !disk.member->is_in_maintenance();
}

// Finds a way to take one of the group's slots off the disk `source`, with a breadth-first search.
// The slot may displace one of another group, which then has to move on. No step puts too many
// slots on a host. The chain ends on a disk that is free, or back on `source`, which is an
// exchange. Returns the steps from the last to the first.
std::vector<Step> find_chain(const Disks& disks, uint32_t first, size_t source) {
  struct Displaced {
    uint32_t group;
    size_t from;
    size_t cause;  // The entry that takes the disk `from`.
    bool has_room_to_exchange;
  };
  std::vector<Displaced> queue = {{first, source, 0, true}};
  std::set<uint32_t> seen = {first};
  const auto chain_to = [&](size_t entry, size_t to) {
    std::vector<Step> steps = {{queue[entry].group, queue[entry].from, to}};
    for (; entry > 0; entry = queue[entry].cause) {
      const Displaced& cause = queue[queue[entry].cause];
      steps.push_back({cause.group, cause.from, queue[entry].from});
    }
    return steps;
  };
  std::vector<Step> exchange;
  std::vector<bool> is_expanded(disks.all.size());
  for (size_t entry = 0; entry < queue.size(); ++entry) {
    const Displaced moving = queue[entry];
    const GroupSlots& group = disks.groups.at(moving.group);
    std::vector<size_t> staying = group.holders, targets;
    std::erase(staying, moving.from);
    const std::vector<int> on_host = disks.count_by_host(staying);
    for (size_t to = 0; to < disks.all.size(); ++to) {
      if (is_usable(disks.all[to]) && !group.includes[to] &&
          on_host[disks.all[to].host] < max_slots_on_host(group.code))
        targets.push_back(to);
    }
    std::vector<size_t> free = targets;
    std::erase_if(free, [&](size_t to) {
      return !disks.may_join(group, to) || !disks.has_space_for(group, to);
    });
    if (!free.empty()) return chain_to(entry, choose_disks(disks, group, free, staying, 1)[0]);
    for (const size_t to : targets) {
      const bool has_room = moving.has_room_to_exchange && disks.has_space_for(group, to);
      const bool is_crowded_host = disks.all[to].host == disks.all[source].host;
      if (has_room && exchange.empty() && is_crowded_host && disks.groups.at(first).includes[to]) {
        exchange = chain_to(entry, to);
        exchange.back().from = to;
      }
      if (is_expanded[to]) continue;
      is_expanded[to] = true;
      for (const auto& [id, other] : disks.groups) {
        if (other.includes[to] && other.is_steady &&
            disks.all[to].free + other.slot_bytes >= group.slot_bytes && seen.insert(id).second)
          queue.push_back({id, to, entry, has_room});
      }
    }
  }
  return exchange;
}

// Returns the first steps of a plan after which the group survives the loss of a host, or none if
// there is no such plan. A chain starts at its free end, and an exchange runs all at once.
std::vector<Step> steps_to_survive_a_host(Disks disks, uint32_t id) {
  std::vector<Step> first_steps;
  const GroupSlots& group = disks.groups.at(id);
  for (int moved = 0; moved < group.code.n && hosts_survived(disks, group) < 1; ++moved) {
    const std::vector<int> on_host = disks.count_by_host(group.holders);
    const size_t source = std::ranges::max(group.holders, {}, [&](size_t disk) {
      return std::pair(on_host[disks.all[disk].host], disks.all[disk].fill());
    });
    const std::vector<Step> chain = find_chain(disks, id, source);
    if (chain.empty()) return {};
    const bool is_exchange = chain.front().to == chain.back().from;
    if (first_steps.empty()) first_steps = is_exchange ? chain : std::vector{chain.front()};
    for (const Step& step : chain) finish(disks, step);
  }
  return first_steps;
}

// Returns a step that takes a slot from the group's most crowded host to a free disk on a host with
// at least two fewer. A host keeps up to r slots unless another host has none.
std::optional<Step> step_to_spread(const Disks& disks, const GroupSlots& group) {
  const std::vector<int> on_host = disks.count_by_host(group.holders);
  const auto neighbours = [&](size_t disk) { return on_host[disks.all[disk].host]; };
  const size_t worst = std::ranges::max(group.holders, {}, neighbours);
  if (neighbours(worst) < 2) return std::nullopt;
  // A disk must stay clear of being crowded, or the slot would be moved off it again.
  const double max_fill = disks.average_fill() + crowded_fill / 2;
  std::vector<size_t> spares = spares_for(disks, group);
  std::erase_if(spares, [&](size_t disk) {
    return !is_usable(disks.all[disk]) || neighbours(disk) + 2 > neighbours(worst) ||
           (neighbours(disk) > 0 && neighbours(worst) <= group.code.r) ||
           (disks.shares_nodes && disks.all[disk].fill(group.slot_bytes) > max_fill);
  });
  if (spares.empty()) return std::nullopt;
  return Step{group.id, worst, choose_disks(disks, group, spares, group.holders, 1)[0]};
}

// Moving data is worthwhile only if the group ends up surviving the loss of more hosts.
bool is_worth_spreading(Disks disks, uint32_t id) {
  const GroupSlots& group = disks.groups.at(id);
  const int before = hosts_survived(disks, group);
  for (int moved = 0; moved < group.code.n && hosts_survived(disks, group) == before; ++moved) {
    const std::optional<Step> step = step_to_spread(disks, group);
    if (!step) break;
    finish(disks, *step);
  }
  return hosts_survived(disks, group) > before;
}

// A slot may crowd a host only to relieve a crowded disk, and never so that the host is vital.
bool keeps_spread(const Disks& disks, const GroupSlots& group, size_t from, size_t to,
                  bool is_crowded) {
  const auto neighbours = [&](size_t disk) {
    return std::ranges::count(group.holders, disks.all[disk].host,
                              [&](size_t holder) { return disks.all[holder].host; });
  };
  return disks.all[from].host == disks.all[to].host || neighbours(to) < neighbours(from) ||
         (is_crowded && neighbours(to) < max_slots_on_host(group.code));
}

std::optional<Step> step_to_even_out(const Disks& disks, double min_gap) {
  std::vector<size_t> by_fill;
  for (size_t disk = 0; disk < disks.all.size(); ++disk) {
    if (is_usable(disks.all[disk])) by_fill.push_back(disk);
  }
  std::ranges::stable_sort(by_fill, {}, [&](size_t disk) { return disks.all[disk].fill(); });
  const double crowded = disks.average_fill() + crowded_fill;
  for (auto from = by_fill.rbegin(); from != by_fill.rend(); ++from) {
    const Disk& source = disks.all[*from];
    for (const size_t to : by_fill) {
      if (disks.all[to].fill() + min_gap >= source.fill()) break;
      for (const auto& [id, group] : disks.groups) {
        if (group.includes[*from] && group.is_steady && !group.is_empty &&
            disks.may_join(group, to) && disks.has_space_for(group, to) &&
            disks.all[to].fill(group.slot_bytes) <= source.fill(-group.slot_bytes / 2) &&
            keeps_spread(disks, group, *from, to, source.fill() > crowded))
          return Step{id, *from, to};
      }
    }
  }
  return std::nullopt;
}

}  // namespace

std::vector<uint32_t> groups_on_too_few_hosts(const Disks& disks) {
  std::vector<uint32_t> ids;
  for (const auto& [id, group] : disks.groups) {
    if (hosts_survived(disks, group) < 1) ids.push_back(id);
  }
  return ids;
}

std::vector<SlotMove> moves_for_hosts(const Disks& disks) {
  std::vector<SlotMove> moves;
  for (const uint32_t id : groups_on_too_few_hosts(disks)) {
    const GroupSlots& group = disks.groups.at(id);
    if (!group.is_steady || !group.is_intact || !has_enough_hosts(disks, group.code)) continue;
    for (const Step& step : steps_to_survive_a_host(disks, id))
      moves.push_back(to_move(disks, step));
    if (!moves.empty()) return moves;
  }
  Disks planned = disks;
  for (const auto& [id, group] : planned.groups) {
    if (!group.is_steady || !group.is_intact || moves.size() == max_moves_at_once) continue;
    const std::optional<Step> step = step_to_spread(planned, group);
    if (!step || (!group.is_empty && !is_worth_spreading(planned, id))) continue;
    moves.push_back(to_move(planned, *step));
    start(planned, *step);
  }
  return moves;
}

std::vector<SlotMove> moves_to_even_out(Disks disks, double min_gap, size_t max_moves) {
  std::vector<SlotMove> moves;
  std::optional<bool> had_spare_space;
  while (disks.shares_nodes && moves.size() < max_moves) {
    const std::optional<Step> step = step_to_even_out(disks, min_gap);
    if (!step) break;
    if (!had_spare_space) had_spare_space = has_spare_space(disks, losses_to_cover(disks));
    disks.groups.at(step->group).is_steady = false;
    Disks after = disks;
    finish(after, *step);
    if (*had_spare_space && !has_spare_space(after, losses_to_cover(after))) continue;
    moves.push_back(to_move(disks, *step));
    disks = std::move(after);
  }
  return moves;
}

}  // namespace mendcast::controller
