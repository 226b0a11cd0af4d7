#include "controller/placement/spare_space.h"

#include <algorithm>
#include <span>

#include "common/base/error.h"
#include "common/base/text.h"
#include "controller/placement/choice.h"

namespace mendcast::controller {
namespace {

constexpr double max_sets_of_losses = 300;
constexpr int64_t checks_per_slot = 8;
constexpr double min_spare_fraction = 0.45;  // It is just under half, because sizes are inexact.

// Fits the slots of lost disks into the free space of the others. The largest go first, each to the
// disk with the most space. A slot that finds none may push another one aside, as in a matching.
class Packing {
 public:
  struct Item {
    const GroupSlots* group;
    size_t slot;
    std::optional<size_t> disk;
  };

  // Each of the other disks offers what is in `room`. A lost disk has no value there.
  Packing(const Disks& disks, std::vector<std::optional<int64_t>> room,
          const std::vector<size_t>& lost)
      : room_(std::move(room)) {
    for (const size_t disk : lost) room_[disk].reset();
    for (const auto& [id, group] : disks.groups) {
      if (std::ranges::none_of(lost, [&](size_t disk) { return group.includes[disk]; })) continue;
      size_t outsiders = 0;
      for (size_t disk = 0; disk < room_.size(); ++disk)
        outsiders += room_[disk] && !group.includes[disk] ? 1 : 0;
      for (size_t slot = 0; slot < group.holders.size() && outsiders > 0; ++slot) {
        if (std::ranges::count(lost, group.holders[slot]) == 0) continue;
        items.push_back({&group, slot});
        --outsiders;
      }
    }
    std::ranges::stable_sort(items, std::greater(),
                             [](const Item& item) { return item.group->slot_bytes; });
  }

  bool solve() {
    return std::ranges::all_of(items, [&](Item& item) {
      visited_.assign(room_.size(), false);
      return place(item);
    });
  }

  std::vector<Item> items;

 private:
  bool may_take(size_t disk, const Item& item) const {
    return room_[disk] && !visited_[disk] && !item.group->includes[disk] &&
           std::ranges::none_of(items, [&](const Item& other) {
             return other.group == item.group && other.disk == disk;
           });
  }

  void put(Item& item, size_t disk) {
    if (item.disk) *room_[*item.disk] += item.group->slot_bytes;
    item.disk = disk;
    *room_[disk] -= item.group->slot_bytes;
  }

  bool place(Item& item) {
    const int64_t bytes = item.group->slot_bytes;
    std::optional<size_t> best;
    for (size_t disk = 0; disk < room_.size(); ++disk) {
      if (room_[disk] >= bytes && (!best || room_[disk] > room_[*best]) && may_take(disk, item))
        best = disk;
    }
    for (size_t disk = 0; disk < room_.size() && !best; ++disk) {
      if (!may_take(disk, item)) continue;
      visited_[disk] = true;
      for (Item& other : items) {
        if (!best && other.disk == disk && *room_[disk] + other.group->slot_bytes >= bytes &&
            place(other))
          best = disk;
      }
    }
    if (best) put(item, *best);
    return best.has_value();
  }

  std::vector<std::optional<int64_t>> room_;
  std::vector<bool> visited_;
};

// A disk that is away still counts, with the space that it last had. It is either among the losses
// or will be back. The margin covers the growth of a node's databases.
std::vector<std::optional<int64_t>> room_for_future_losses(const Disks& disks) {
  std::vector<std::optional<int64_t>> room(disks.all.size());
  for (size_t i = 0; i < room.size(); ++i) {
    const Disk& disk = disks.all[i];
    const int64_t margin = int64_t{limits::full_disk_threshold_bytes} + disk.capacity() / 128;
    if (disk.is_staying() && disk.takes_another_slot())
      room[i] = std::max<int64_t>(disk.free - margin, 0);
  }
  return room;
}

// Calls `test` for each way to add `count` of `rest` to `chosen`, until it returns false.
template <typename Test>
bool all_subsets(std::vector<size_t>& chosen, std::span<const size_t> rest, int count, Test test) {
  if (count == 0) return test(chosen);
  for (size_t i = 0; i < rest.size(); ++i) {
    chosen.push_back(rest[i]);
    const bool passes = all_subsets(chosen, rest.subspan(i + 1), count - 1, test);
    chosen.pop_back();
    if (!passes) return false;
  }
  return true;
}

}  // namespace

int largest_r(const Disks& disks) {
  int r = 0;
  for (const auto& [id, group] : disks.groups) r = std::max(r, group.code.r);
  return r;
}

int losses_to_cover(const Disks& disks) {
  std::vector<double> sizes;
  for (const Disk& disk : disks.all) {
    if (disk.is_staying()) sizes.push_back(static_cast<double>(disk.capacity()));
  }
  std::ranges::sort(sizes, std::greater());
  size_t n = sizes.size();
  for (const auto& [id, group] : disks.groups) n = std::min(n, group.holders.size());
  double spares = 0;
  for (size_t i = n; i < sizes.size(); ++i)
    spares += std::min(1.0, sizes[i] / (min_spare_fraction * sizes[n - 1]));
  return std::min(largest_r(disks), static_cast<int>(spares));
}

bool has_spare_space(const Disks& disks, int losses) {
  const auto room = room_for_future_losses(disks);
  const auto survives_any_among = [&](std::vector<size_t> suspects) {
    std::ranges::stable_sort(suspects, std::greater(), [&](size_t disk) {
      return std::pair(disks.all[disk].capacity(), disks.all[disk].used);
    });
    const int count = std::min(losses, static_cast<int>(suspects.size()));
    while (choose(static_cast<int>(suspects.size()), count) > max_sets_of_losses)
      suspects.pop_back();
    std::vector<size_t> chosen;
    return all_subsets(chosen, suspects, count, [&](const std::vector<size_t>& lost) {
      return Packing(disks, room, lost).solve();
    });
  };
  std::vector<size_t> staying;
  for (size_t disk = 0; disk < disks.all.size(); ++disk) {
    if (disks.all[disk].is_staying()) staying.push_back(disk);
  }
  const auto largest = std::ranges::max_element(
      disks.groups, {}, [](const auto& entry) { return entry.second.slot_bytes; });
  return largest == disks.groups.end() ||
         (survives_any_among(staying) && survives_any_among(largest->second.holders));
}

int replaceable_nodes(const Disks& disks) {
  int ready = 0, unused = 0, largest_n = 0;
  for (const Disk& disk : disks.all) {
    ready += disk.is_ready && !disk.is_drained ? 1 : 0;
    unused += disk.is_ready && disk.slots == 0 ? 1 : 0;
  }
  if (!disks.shares_nodes) return unused;
  for (const auto& [id, group] : disks.groups) largest_n = std::max(largest_n, group.code.n);
  int losses = std::clamp(ready - largest_n, 0, largest_r(disks));
  while (losses > 0 && !has_spare_space(disks, losses)) --losses;
  return losses;
}

std::vector<size_t> choose_replacements(const Disks& disks, const GroupSlots& group,
                                        const std::vector<int>& slots,
                                        const std::vector<size_t>& spares) {
  std::vector<size_t> staying, lost;
  for (int slot = 0; slot < group.code.n; ++slot) {
    const size_t disk = group.holders[slot];
    if (std::ranges::count(slots, slot) > 0) {
      lost.push_back(disk);
    } else if (disks.all[disk].member->liveness == Liveness::up) {
      staying.push_back(disk);
    }
  }
  std::vector<size_t> preferred = choose_disks(disks, group, spares, staying, slots.size());
  if (!disks.shares_nodes) return preferred;

  for (size_t i = 0; i < disks.all.size(); ++i) {
    const Disk& disk = disks.all[i];
    if ((disk.is_drained || disk.member->has_failed()) && std::ranges::count(lost, i) == 0)
      lost.push_back(i);
  }
  const auto packing_of = [&](const Disks& model) {
    std::vector<std::optional<int64_t>> room(model.all.size());
    for (size_t i = 0; i < room.size(); ++i) {
      const Disk& disk = model.all[i];
      if (disk.is_ready && disk.takes_another_slot()) room[i] = disk.free;
    }
    return Packing(model, std::move(room), lost);
  };
  Disks after = disks;
  for (size_t i = 0; i < preferred.size(); ++i)
    after.move(after.groups.at(group.id), slots[i], preferred[i]);
  if (packing_of(after).solve()) return preferred;

  Packing tight = packing_of(disks);
  if (!tight.solve()) return preferred;
  std::vector<size_t> forced;
  for (const Packing::Item& item : tight.items) {
    if (item.group->id == group.id && std::ranges::count(spares, *item.disk) > 0)
      forced.push_back(*item.disk);
  }
  if (forced.size() < preferred.size()) return preferred;
  forced.resize(preferred.size());
  return forced;
}

uint64_t SpareSpace::slot_limit(const State& state, const MembershipView& members, Time now) {
  if (!members.policy.slot_bytes) return 0;
  if (now >= expires_at_) {
    expires_at_ = now + 1s;
    slot_limit_ = Disks(state, members).slot_limit;
    allowed_.clear();
  }
  return slot_limit_;
}

// The check is too slow to make for every put, so it first tries to allow for later puts too.
Result<> SpareSpace::check(const State& state, const MembershipView& members, uint32_t group,
                           const std::map<uint32_t, DiskSpace>& reserved, Time now) {
  if (slot_limit(state, members, now) == 0) return {};
  const auto wanted =
      static_cast<int64_t>(space_needed(state.group(group)).bytes + reserved.at(group).bytes);
  if (allowed_.contains(group) && wanted <= allowed_[group]) return {};
  Disks disks(state, members);
  for (const auto& [id, space] : reserved) {
    if (disks.groups.contains(id)) disks.grow(disks.groups[id], static_cast<int64_t>(space.bytes));
  }
  Disks later = disks;
  allowed_[group] = wanted + slot_limit_ / checks_per_slot;
  for (auto& [id, slots] : later.groups) {
    if (allowed_.contains(id))
      later.grow(slots, std::max<int64_t>(allowed_[id] - slots.slot_bytes, 0));
  }
  const int losses = losses_to_cover(disks);
  if (has_spare_space(later, losses)) return {};
  allowed_.clear();
  if (has_spare_space(disks, losses)) return {};
  return fail(ErrorKind::no_space,
              "the cluster is full, except for the space that it keeps to repair the loss of {}; "
              "remove objects, or add a disk and run mendcast rebalance",
              counted(losses, "node"));
}

}  // namespace mendcast::controller
