#include "controller/placement/disks.h"

#include <algorithm>
#include <numeric>

#include "common/base/version.h"

namespace mendcast::controller {
namespace {

// Smaller slots waste less of each disk, but make more groups. The quarter is for the margin that
// each disk keeps free, so that 16 slots do fit.
constexpr double slots_per_typical_disk = 16.25;

int64_t median_of(const std::vector<int64_t>& sorted) { return sorted[(sorted.size() - 1) / 2]; }

Disk disk_of(const State& state, const MembershipView& members, const Id& node) {
  const Member& member = members[node];
  return {.node = node,
          .member = &member,
          .is_drained = is_drained(state, members, node),
          .is_ready = is_ready(members, node),
          .can_share = can_share(state, members.policy, node),
          .free = static_cast<int64_t>(member.free_space.bytes),
          .free_files = member.free_space.files};
}

}  // namespace

bool is_ready(const MembershipView& members, const Id& node) {
  return members.is_healthy(node) && members[node].probation == Duration() &&
         !members.stranded.contains(node);
}

bool can_share(const State& state, const SlotPolicy& policy, const Id& node) {
  return policy.shares_nodes && state.node(node).protocol() >= protocol::concurrent_jobs;
}

bool is_drained(const State& state, const MembershipView& members, const Id& node) {
  const uint64_t process = state.node(node).drained_process();
  return process != 0 && (process == members[node].process || !members.is_up(node));
}

Disks::Disks(const State& state, MembershipView members)
    : shares_nodes(members.policy.shares_nodes), members_(std::move(members)) {
  std::set<Id> nodes;
  for (const auto& [node, record] : state.nodes) nodes.insert(node);
  for (const auto& [id, group] : state.groups) {
    for (const pb::Slot& slot : group.layout.slots()) nodes.insert(slot.node());
  }
  all.reserve(nodes.size());
  for (const Id& node : nodes) all.push_back(disk_of(state, members_, node));
  std::ranges::stable_sort(all, {}, [](const Disk& disk) { return disk.member->session; });

  std::map<std::string, size_t> host_indexes;
  for (size_t i = 0; i < all.size(); ++i) {
    indexes_[all[i].node] = i;
    const auto [host, is_new] = host_indexes.emplace(state.node(all[i].node).host(), hosts.size());
    if (is_new) hosts.push_back(host->first);
    all[i].host = host->second;
  }
  for (const auto& [id, group] : state.groups) {
    if (!state.cluster.recovering()) add_group(group);
  }
  // Pending shards are part of what is incoming, or of what puts in progress have reserved.
  for (Disk& disk : all)
    disk.free += disk.slots > 0 ? static_cast<int64_t>(disk.member->pending_bytes) : 0;
  guess_unknown_sizes();

  if (const std::optional<uint64_t> bytes = members_.policy.slot_bytes) {
    slot_limit = *bytes > 0 ? static_cast<int64_t>(*bytes)
                            : automatic_slot_limit(static_cast<int>(state.cluster.code().n()));
  }
}

void Disks::add_group(const Group& group) {
  const DiskSpace slot = space_needed(group);
  GroupSlots& added = groups[group.id];
  added = {.id = group.id,
           .code = group.code,
           .slot_bytes = static_cast<int64_t>(slot.bytes),
           .slot_files = slot.files,
           .includes = std::vector<bool>(all.size()),
           .is_empty = group.placements.empty(),
           .takes_puts = !group.record.draining() && has_write_quorum(group, members_),
           .is_intact = true};
  added.is_steady = added.takes_puts;
  for (const pb::Slot& held : group.layout.slots()) {
    added.is_steady &= held.successor().empty();
    added.is_intact &= members_.is_healthy(held.node());
    added.holders.push_back(index_of(held.successor().empty() ? held.node() : held.successor()));
    added.includes[index_of(held.node())] = true;
    added.includes[added.holders.back()] = true;
    all[added.holders.back()].used += added.slot_bytes;
  }
  std::vector<bool> may_have_shards = added.includes;
  for (const Id& node : group.layout.followers()) {
    if (indexes_.contains(node)) may_have_shards[index_of(node)] = true;
  }
  for (size_t i = 0; i < all.size(); ++i) {
    if (!may_have_shards[i]) continue;
    const ShardSpace space = shard_space_on(group, all[i].node);
    Disk& disk = all[i];
    disk.slots += added.includes[i] ? 1 : 0;
    disk.incoming += static_cast<int64_t>(space.missing.bytes);
    disk.retired += static_cast<int64_t>(space.retired.bytes);
    disk.free += static_cast<int64_t>(space.retired.bytes - space.missing.bytes);
    disk.free_files += std::min(space.retired.files, UINT64_MAX - disk.free_files);
    disk.incoming_files += space.missing.files;
  }
}

// Returns the capacities of the disks that are ready, smallest first.
std::vector<int64_t> Disks::sorted_capacities() const {
  std::vector<int64_t> capacities;
  for (const Disk& disk : all) {
    if (disk.is_ready) capacities.push_back(disk.capacity());
  }
  std::ranges::sort(capacities);
  return capacities;
}

// A node that has been away since the controller started has never reported its free space. It is
// taken to be of the median size, because a disk that seemed full would stop all puts.
void Disks::guess_unknown_sizes() {
  const std::vector<int64_t> capacities = sorted_capacities();
  if (capacities.empty()) return;
  for (Disk& disk : all) {
    if (disk.member->liveness != Liveness::up && disk.member->free_space.bytes == 0)
      disk.free = std::max<int64_t>(median_of(capacities) - disk.used, 0);
  }
}

// The median is used so that one odd disk does not change the size of all slots. In a very large
// cluster, slots grow so that it fills up with about half of the groups that it may have.
int64_t Disks::automatic_slot_limit(int group_size) const {
  const std::vector<int64_t> capacities = sorted_capacities();
  const auto least = static_cast<int64_t>(limits::min_slot_bytes);
  if (capacities.empty()) return least;
  const int64_t total = std::accumulate(capacities.begin(), capacities.end(), int64_t{0});
  const auto slots =
      static_cast<int64_t>(limits::max_automatic_groups / 2) * std::max(group_size, 1);
  const auto median = static_cast<double>(median_of(capacities));
  return std::max({least, static_cast<int64_t>(median / slots_per_typical_disk), total / slots});
}

std::vector<int> Disks::count_by_host(const std::vector<size_t>& disks) const {
  std::vector<int> counts(hosts.size());
  for (const size_t disk : disks) ++counts[all[disk].host];
  return counts;
}

double Disks::average_fill() const {
  double used = 0, capacity = 1;
  for (const Disk& disk : all) {
    if (!disk.is_ready || disk.is_drained) continue;
    used += static_cast<double>(disk.used);
    capacity += static_cast<double>(disk.capacity());
  }
  return used / capacity;
}

bool Disks::may_join(const GroupSlots& group, size_t disk) const {
  return all[disk].is_ready && !group.includes[disk] && all[disk].takes_another_slot();
}

void Disks::move(GroupSlots& group, size_t slot, size_t to) {
  all[group.holders[slot]].used -= group.slot_bytes;
  group.holders[slot] = to;
  group.includes[to] = true;
  Disk& disk = all[to];
  ++disk.slots;
  disk.used += group.slot_bytes;
  disk.incoming += group.slot_bytes;
  disk.free -= group.slot_bytes;
}

void Disks::release(GroupSlots& group, size_t disk) {
  group.includes[disk] = false;
  --all[disk].slots;
  all[disk].free += group.slot_bytes;
}

void Disks::grow(GroupSlots& group, int64_t bytes) {
  group.slot_bytes += bytes;
  for (const size_t disk : group.holders) {
    all[disk].used += bytes;
    all[disk].free -= bytes;
  }
}

int losses_survived(std::vector<int> counts, int k) {
  std::ranges::sort(counts, std::greater());
  int left = std::accumulate(counts.begin(), counts.end(), 0);
  int survived = -1;
  for (size_t i = 0; left >= k; left -= counts[i++]) ++survived;
  return survived;
}

}  // namespace mendcast::controller
