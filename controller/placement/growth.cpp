#include "controller/placement/growth.h"

#include <algorithm>

#include "common/model/convert.h"
#include "controller/placement/choice.h"
#include "controller/placement/spare_space.h"

namespace mendcast::controller {
namespace {

// Returns the disks as they will be once the open groups have filled up.
Disks with_groups_filled(Disks disks) {
  for (auto& [id, group] : disks.groups) disks.grow(group, room_in(disks, group));
  return disks;
}

GroupSlots new_group(const Disks& disks, const Code& code) {
  return {.code = code, .includes = std::vector<bool>(disks.all.size())};
}

// Returns the largest total size of one slot from every group that `capacities` can hold. A disk
// has at most one slot of each group, and a host at most `per_host`.
double largest_column(const std::vector<std::pair<double, size_t>>& capacities, size_t hosts, int n,
                      int per_host) {
  double low = 0, high = 0;
  for (const auto& [bytes, host] : capacities) high += bytes / n;
  for (int step = 0; step < 40; ++step) {
    const double column = (low + high) / 2;
    std::vector<double> on_host(hosts);
    for (const auto& [bytes, host] : capacities) on_host[host] += std::min(bytes, column);
    double total = 0;
    for (const double bytes : on_host) total += std::min(bytes, per_host * column);
    (total * (1 + 1e-9) >= n * column ? low : high) = column;
  }
  return low;
}

}  // namespace

Code code_for_next_group(const State& state) {
  for (auto group = state.groups.rbegin(); group != state.groups.rend(); ++group) {
    if (!group->second.record.draining()) return group->second.code;
  }
  const Result<Code> code = read_code(state.cluster.code());
  return code ? *code : Code();
}

double expansion_on_move(const State& state, const Group& group) {
  const auto overhead = [](const Code& code) {
    return static_cast<double>(code.n) * code.alpha / code.capacity();
  };
  return 1 - overhead(group.code) / overhead(code_for_next_group(state));
}

int64_t room_in(const Disks& disks, const GroupSlots& group) {
  int64_t room = group.takes_puts ? disks.slot_limit - group.slot_bytes : 0;
  for (const size_t disk : group.holders) {
    if (disks.all[disk].is_ready) room = std::min(room, disks.all[disk].free);
  }
  return std::max<int64_t>(room, 0);
}

bool needs_group(const Disks& disks) {
  int64_t room = 0;
  for (const auto& [id, group] : disks.groups) room += room_in(disks, group);
  return room < disks.slot_limit / 4;
}

std::vector<size_t> choose_group(const Disks& disks, const Code& code) {
  const Disks filled = with_groups_filled(disks);
  const GroupSlots group = new_group(filled, code);
  return choose_disks(filled, group, candidates_for(filled, group), {}, code.n);
}

std::vector<size_t> choose_next_group(const Disks& disks, const Code& code) {
  const Disks filled = with_groups_filled(disks);
  const GroupSlots group = new_group(filled, code);
  // A slot size that is too large for the disks must not keep them from being used.
  std::vector<size_t> spares = candidates_for(filled, group);
  std::erase_if(spares, [&](size_t index) {
    const Disk& disk = filled.all[index];
    return disk.is_drained || disk.free < std::min(disks.slot_limit, disk.capacity()) / 2 ||
           std::cmp_less(disk.free, limits::full_disk_threshold_bytes);
  });
  std::vector<size_t> chosen = choose_disks(filled, group, spares, {}, code.n);
  if (std::ssize(chosen) < code.n || disks.groups.size() >= limits::max_automatic_groups ||
      (losses_survived(disks.count_by_host(chosen), code.k) < 1 && has_enough_hosts(disks, code)))
    return {};
  return chosen;
}

uint64_t bytes_available(const State& state, const MembershipView& members, const Disks& disks) {
  if (disks.groups.empty()) return 0;
  if (!disks.shares_nodes) {
    double bytes = 0;
    for (const auto& [id, group] : disks.groups)
      bytes += group.takes_puts ? free_space_of(state.group(id), members) : 0;
    return static_cast<uint64_t>(bytes);
  }
  // About half a slot of each disk stays unused, because slots cannot be split.
  std::vector<std::pair<double, size_t>> capacities;
  double used = 0;
  for (const Disk& disk : disks.all) {
    used += static_cast<double>(disk.used);
    const int64_t unused = std::min(disks.slot_limit / 2, disk.capacity() / 16);
    if (disk.is_staying()) capacities.emplace_back(disk.capacity() - unused, disk.host);
  }
  const Code code = code_for_next_group(state);
  const int per_host = has_enough_hosts(disks, code) ? max_slots_on_host(code) : code.n;
  double column = largest_column(capacities, disks.hosts.size(), code.n, per_host);
  std::ranges::sort(capacities);
  for (int lost = losses_to_cover(disks); lost > 0 && std::ssize(capacities) > code.n; --lost)
    capacities.pop_back();
  column = std::min(column, largest_column(capacities, disks.hosts.size(), code.n, code.n));
  return static_cast<uint64_t>(std::max(0.0, column - used / code.n) * code.capacity() /
                               code.alpha);
}

}  // namespace mendcast::controller
