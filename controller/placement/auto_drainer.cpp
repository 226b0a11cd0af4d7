#include "controller/placement/auto_drainer.h"

#include <algorithm>

#include "controller/placement/choice.h"
#include "controller/placement/spare_space.h"

namespace mendcast::controller {

Result<> AutoDrainer::sweep(Duration elapsed, Duration fail_after) {
  const Snapshot state = catalog_.state();
  const Disks disks(*state, membership_.view());
  if (const auto move = relieve_full_disk(*state, disks, elapsed, fail_after))
    return assigner_.start_moves({*move});

  // Holders are not changed while a put is in progress, because it needs the nodes in its ticket.
  const auto is_empty = [&](uint32_t group) { return disks.groups.at(group).is_empty; };
  if (std::ranges::none_of(disks.groups,
                           [&](const auto& entry) { return is_empty(entry.first); }) ||
      !TRY(catalog_.store().scan(keys::pending, "", 1)).empty())
    return {};
  std::vector<SlotMove> moves = moves_for_hosts(disks);
  const size_t planned = moves.size();
  std::erase_if(moves, [&](const SlotMove& move) { return !is_empty(move.group); });
  // An exchange is carried out in full or not at all.
  const bool needs_others = std::ranges::any_of(moves, [&](const SlotMove& move) {
    const Disk& target = disks.all[disks.index_of(move.to)];
    return target.slots > 0 && !target.can_share;
  });
  if (moves.empty() || (needs_others && moves.size() < planned)) return {};
  return assigner_.start_moves(moves);
}

std::optional<SlotMove> AutoDrainer::relieve_full_disk(const State& state, const Disks& disks,
                                                       Duration elapsed, Duration fail_after) {
  std::map<Id, Duration> before = std::exchange(without_space_for_, {});
  for (const Disk& disk : disks.all) {
    if (disk.is_ready && disk.incoming > 0 &&
        (disk.free < 0 || disk.free_files < disk.incoming_files))
      without_space_for_[disk.node] = before[disk.node] + elapsed;
  }
  for (const auto& [node, time] : without_space_for_) {
    if (time < std::max(fail_after, rejoin_time)) continue;
    for (const auto& [id, slots] : disks.groups) {
      const Group& group = state.group(id);
      const std::optional<int> slot = group.slot_of(node);
      if (!slot || shard_space_on(group, node).missing.bytes == 0) continue;
      const Id holder = group.current(*slot).node;
      if (holder == node && std::ssize(group.wanted()) > group.code.n) continue;
      const auto chosen = choose_replacements(disks, slots, {*slot}, spares_for(disks, slots));
      if (!chosen.empty()) return SlotMove{id, holder, disks.all[chosen[0]].node};
    }
  }
  return std::nullopt;
}

}  // namespace mendcast::controller
