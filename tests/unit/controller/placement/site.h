// A synthetic cluster on which the real placement code runs. Disks and data are only numbers.
#pragma once

#include <algorithm>

#include "common/base/version.h"
#include "common/model/convert.h"
#include "controller/placement/choice.h"
#include "controller/placement/growth.h"
#include "controller/placement/slot_moves.h"
#include "controller/placement/spare_space.h"
#include "tests/support/scratch.h"

namespace mendcast::controller {

inline constexpr uint64_t TB = 1'000'000'000'000;

class Site {
 public:
  Site(const std::string& code_text, SlotPolicy policy) : code(must(parse_code(code_text))) {
    *state.cluster.mutable_code() = mendcast::to_message(code);
    members.policy = policy;
  }

  /// Adds `count` disks, which are named "0", "1" and so on. Without `host`, each has its own.
  void add_disks(int count, uint64_t bytes, const std::string& host = "") {
    for (int i = 0; i < count; ++i) {
      const Id node = std::to_string(sizes_.size());
      sizes_[node] = bytes;
      state.nodes[node].set_host(host.empty() ? "host of " + node : host);
      state.nodes[node].set_protocol(protocol::current);
      members.edit()[node] = {.liveness = Liveness::up, .session = sizes_.size()};
    }
    update();
  }

  Disks disks() const { return {state, members}; }

  /// Returns false if there are too few `chosen` disks.
  bool add_group(const std::vector<size_t>& chosen) {
    if (std::ssize(chosen) < code.n) return false;
    const Disks model = disks();
    const auto id = static_cast<uint32_t>(state.groups.size() + 1);
    Group& group = state.groups[id] = {.id = id, .code = code};
    for (const size_t disk : chosen) group.layout.add_slots()->set_node(model.all[disk].node);
    return true;
  }

  void store(uint32_t group, uint64_t bytes) {
    Placement& placement = state.groups.at(group).placements["all"];
    placement.bytes += bytes;
    ++placement.writes;
    update();
  }

  /// Stores objects until the cluster refuses them, or `limit` of the raw space is used. Returns
  /// the fraction that is used.
  double fill(double limit = 1) {
    if (state.groups.empty()) add_group(choose_group(disks(), code));
    for (int puts = 0; puts < 100000 && disks().average_fill() < limit && put(); ++puts) {
    }
    return disks().average_fill();
  }

  /// Fails the nodes, and repairs their groups one by one. Returns false if one finds no space.
  bool repair(const std::vector<Id>& lost) {
    for (const Id& node : lost) members.edit()[node].liveness = Liveness::failed;
    for (auto& [id, group] : state.groups) {
      std::vector<int> slots;
      for (const Id& node : lost) {
        if (const std::optional<int> slot = group.slot_of(node)) slots.push_back(*slot);
      }
      if (slots.empty()) continue;
      const Disks model = disks();
      const GroupSlots& placed = model.groups.at(id);
      const auto chosen = choose_replacements(model, placed, slots, spares_for(model, placed));
      if (chosen.size() < slots.size()) return false;
      for (size_t i = 0; i < slots.size(); ++i)
        group.layout.mutable_slots(slots[i])->set_node(model.all[chosen[i]].node);
      update();
    }
    return true;
  }

  /// Carries out moves until there are none. Returns their number.
  int rebalance() {
    for (int count = 0; count < 1000;) {
      std::vector<SlotMove> moves = moves_for_hosts(disks());
      if (moves.empty()) moves = moves_to_even_out(disks(), 0.02);
      if (moves.empty()) return count;
      for (const SlotMove& move : moves) {
        Group& group = state.groups.at(move.group);
        if (group.slot_of(move.to))
          throw std::runtime_error("a node would hold two slots of a group");
        group.layout.mutable_slots(*group.slot_of(move.from))->set_node(move.to);
        ++count;
      }
      update();
    }
    throw std::runtime_error("the rebalance does not end");
  }

  /// Returns the number of host losses that the weakest group survives.
  int hosts_survived() const {
    const Disks model = disks();
    int least = code.n;
    for (const auto& [id, group] : model.groups)
      least = std::min(least, losses_survived(model.count_by_host(group.holders), code.k));
    return least;
  }

  /// Gives the copy its own members.
  Site copy() const {
    Site other = *this;
    other.members.unshare();
    return other;
  }

  const Code code;
  State state;
  MembershipView members;

 private:
  // Stores one object in the group with the most room. Returns false if that is refused.
  bool put() {
    if (needs_group(disks())) add_group(choose_next_group(disks(), code));
    const Disks model = disks();
    const auto best = std::ranges::max_element(
        model.groups, {}, [&](const auto& entry) { return room_in(model, entry.second); });
    const int64_t bytes = std::min(room_in(model, best->second), model.slot_limit / 4);
    if (bytes < model.slot_limit / 100 ||
        !SpareSpace().check(state, members, best->first, {{best->first, {uint64_t(bytes), 1}}},
                            Clock::now()))
      return false;
    store(best->first, 0.997 * bytes / code.alpha * code.capacity());
    return true;
  }

  // Puts every shard on its slot's holder, and recomputes the free space.
  void update() {
    std::map<Id, uint64_t> used;
    for (auto& [id, group] : state.groups) {
      const std::vector<ShardLocation> wanted = group.wanted();
      for (auto& [key, placement] : group.placements)
        placement.shard_locations = {wanted.begin(), wanted.end()};
      for (const ShardLocation& shard : wanted) used[shard.node] += space_needed(group).bytes;
    }
    for (const auto& [node, size] : sizes_) {
      if (used[node] > size) throw std::runtime_error("disk " + node + " is overfull");
      members.edit()[node].free_space = {size - used[node], UINT64_MAX};
    }
  }

  std::map<Id, uint64_t> sizes_;
};

}  // namespace mendcast::controller
