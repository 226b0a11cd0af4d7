#include "controller/repair/returned_nodes.h"

#include <algorithm>

#include "common/planner/planner.h"
#include "common/planner/returns.h"
#include "controller/catalog/transaction.h"
#include "controller/placement/choice.h"
#include "controller/placement/disk_space.h"

namespace mendcast::controller {
namespace {

// A node that has been away for longer than this is not expected back.
constexpr Duration longest_absence = 30 * 24h;

// Returns the share of the group's data that has no valid shard at `location`. Each write counts
// for a few bytes more than its size, so that empty objects count too.
double missing_share(const Group& group, const ShardLocation& location) {
  constexpr uint64_t write_bytes = 256;
  double missing = 0, all = 0;
  for (const auto& [id, placement] : group.placements) {
    const auto bytes = static_cast<double>(placement.bytes + write_bytes * placement.writes);
    all += bytes;
    missing += placement.shard_locations.contains(location) ? 0 : bytes;
  }
  return all == 0 ? 0 : missing / all;
}

// Returns the retired locations that are complete enough to be of use, the most complete first.
std::vector<ShardLocation> kept_locations(const Group& group) {
  ShardLocations retired;
  for (const auto& [id, placement] : group.placements) {
    for (const ShardLocation& shard : placement.shard_locations) {
      if (!shard.damaged && group.is_retired(shard)) retired.insert(shard);
    }
  }
  std::vector<ShardLocation> kept;
  std::ranges::copy_if(retired, std::back_inserter(kept), [&](const ShardLocation& shard) {
    return is_worth_reinstating(group.code, missing_share(group, shard));
  });
  std::ranges::stable_sort(kept, {},
                           [&](const ShardLocation& shard) { return missing_share(group, shard); });
  return kept;
}

// In another slot, the node copies its shards a batch at a time, and frees the originals as it
// goes.
bool has_room(const State& state, const Group& group, const Member& member,
              const ShardLocation& kept, int slot) {
  DiskSpace need = space_needed(group, kept);
  need += shard_space_on(state, kept.node).missing;
  if (std::cmp_not_equal(slot, kept.slot))
    need.bytes += space_needed(group.code,
                               std::min<uint64_t>(group.bytes(), limits::max_repair_batch_bytes), 1)
                      .bytes;
  return member.free_space.holds(need);
}

// The node must not crowd a host more than the failed node did, or than the best spare would.
bool suits_hosts(const State& state, std::vector<Id> holders, int slot, const Id& node,
                 const std::vector<Id>& spares) {
  const Id failed = holders[slot];
  holders.erase(holders.begin() + slot);
  const auto on_host_of = [&](const Id& one) {
    return std::ranges::count(holders, state.node(one).host(),
                              [&](const Id& holder) { return state.node(holder).host(); });
  };
  return on_host_of(node) <=
         std::max(on_host_of(failed), on_host_of(std::ranges::min(spares, {}, on_host_of)));
}

}  // namespace

// A node's own slot is tried first, because it needs no copy.
Result<std::vector<Reinstatement>> choose_reinstatements(kv::Reader& store, const State& state,
                                                         const Group& group,
                                                         const MembershipView& members,
                                                         std::vector<int> failed,
                                                         const std::vector<Id>& spares) {
  std::vector<Reinstatement> chosen;
  Generator generator = group.generator;
  std::vector<Id> holders = group.holders();
  for (const ShardLocation& kept : kept_locations(group)) {
    if (failed.empty() || std::ranges::count(spares, kept.node) == 0 ||
        std::ranges::count(holders, kept.node) > 0 || is_drained(state, members, kept.node))
      continue;
    const Matrix rows = TRY(load_rows(store, group.code, group.slot_generation(kept)));
    std::ranges::stable_partition(failed,
                                  [&](int slot) { return std::cmp_equal(slot, kept.slot); });
    const auto slot = std::ranges::find_if(failed, [&](int one) {
      return has_room(state, group, members[kept.node], kept, one) &&
             suits_hosts(state, holders, one, kept.node, spares) &&
             fits_slot(group.code, generator, one, rows);
    });
    if (slot == failed.end()) continue;
    chosen.push_back({*slot, kept, rows});
    generator[*slot] = rows;
    holders[*slot] = kept.node;
    failed.erase(slot);
  }
  return chosen;
}

Result<std::vector<Matrix>> former_rows(kv::Reader& store, const State& state, const Group& group,
                                        const MembershipView& members,
                                        const std::vector<ShardLocation>& newcomers) {
  std::vector<ShardLocation> former = kept_locations(group);
  std::erase_if(former, [&](const ShardLocation& shard) {
    return !is_free_to_join(state, members.policy, group, shard.node) ||
           members[shard.node].outage_time() > longest_absence ||
           std::ranges::count(newcomers, shard.node, &ShardLocation::node) > 0;
  });
  for (const ShardLocation& newcomer : newcomers)
    former.push_back(group.current(static_cast<int>(newcomer.slot)));
  std::ranges::stable_sort(
      former, {}, [&](const ShardLocation& shard) { return members[shard.node].outage_time(); });
  former.resize(std::min<size_t>(former.size(), max_former_generations(group.code)));
  std::vector<Matrix> rows;
  rows.reserve(former.size());
  for (const ShardLocation& shard : former)
    rows.push_back(TRY(load_rows(store, group.code, group.slot_generation(shard))));
  return rows;
}

// The slots of the nodes that are still away will need a round of their own.
std::optional<double> cost_of_cancelling(const State& state, const SlotPolicy& policy,
                                         const Group& group,
                                         const std::vector<ShardLocation>& replaced,
                                         const std::vector<Id>& spares) {
  double share = 0;
  int away = 0;
  for (const ShardLocation& shard : replaced) {
    if (!is_free_to_join(state, policy, group, shard.node)) return std::nullopt;
    const bool is_back = std::ranges::count(spares, shard.node) > 0;
    share += is_back ? missing_share(group, shard) : 0;
    away += is_back ? 0 : 1;
  }
  if (away == std::ssize(replaced)) return std::nullopt;
  return (share + (away > 0 ? round_traffic(group.code, away) : 0)) *
         static_cast<double>(group.bytes());
}

}  // namespace mendcast::controller
