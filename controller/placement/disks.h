// A model of how slots occupy the nodes' disks. Every decision about placement is made on this
// model, which can be changed freely to try a plan out.
#pragma once

#include "controller/placement/disk_space.h"

namespace mendcast::controller {

/// Returns true if the node is healthy, and may be given a slot.
bool is_ready(const MembershipView& members, const Id& node);

/// Returns true if the node may hold slots of several groups.
bool can_share(const State& state, const SlotPolicy& policy, const Id& node);

/// Returns true if the operator has drained the node since its daemon started, and so may be about
/// to remove its disk.
bool is_drained(const State& state, const MembershipView& members, const Id& node);

/// One node. Sizes are in bytes.
struct Disk {
  Id node;
  const Member* member = nullptr;
  size_t host = 0;  ///< An index into Disks::hosts.
  bool is_drained = false;
  bool is_ready = false;
  bool can_share = false;
  int slots = 0;         ///< Includes those that it is taking over or handing over.
  int64_t used = 0;      ///< What the slots that it will keep need when they are complete.
  int64_t incoming = 0;  ///< What it still lacks of them.
  int64_t retired = 0;
  /// What is left once it has received `incoming` and dropped `retired`. It may be negative.
  int64_t free = 0;
  uint64_t free_files = 0;
  uint64_t incoming_files = 0;

  int64_t capacity() const { return std::max<int64_t>(used + free, 1); }
  /// Returns the fraction of the disk that is used, if `more` is added.
  double fill(int64_t more = 0) const {
    return static_cast<double>(used + more) / static_cast<double>(capacity());
  }
  /// Returns true if the disk is expected to stay, and so counts towards the cluster's capacity.
  bool is_staying() const { return !is_drained && (is_ready || slots > 0); }
  bool takes_another_slot() const { return slots == 0 || can_share; }
};

/// One group's slots. Disks are given as indexes into Disks::all.
struct GroupSlots {
  uint32_t id = 0;
  Code code;
  int64_t slot_bytes = 0;
  uint64_t slot_files = 0;
  std::vector<size_t> holders;  ///< By slot. A successor stands in for the node that it replaces.
  std::vector<bool> includes;   ///< By disk. It is true for both of those nodes.
  bool is_empty = true;
  bool takes_puts = false;  ///< It has a write quorum, and is not being drained.
  bool is_steady = false;   ///< It takes puts, and none of its slots is moving.
  bool is_intact = false;   ///< All its holders are healthy.
};

/// Not thread-safe.
class Disks {
 public:
  Disks(const State& state, MembershipView members);

  size_t index_of(const Id& node) const { return indexes_.at(node); }
  /// Returns how many of `disks` are on each host.
  std::vector<int> count_by_host(const std::vector<size_t>& disks) const;
  /// Returns the fraction of all space that is used.
  double average_fill() const;

  /// Returns true if `disk` may be given a slot of `group`, if it has the space.
  bool may_join(const GroupSlots& group, size_t disk) const;
  bool has_space_for(const GroupSlots& group, size_t disk) const {
    return all[disk].free >= group.slot_bytes && all[disk].free_files >= group.slot_files;
  }

  /// Gives a slot to the disk `to`. Its old holder gets the space back only in `release`.
  void move(GroupSlots& group, size_t slot, size_t to);
  void release(GroupSlots& group, size_t disk);
  /// Adds `bytes` to each of the group's slots.
  void grow(GroupSlots& group, int64_t bytes);

  std::vector<Disk> all;  ///< In the order in which the nodes joined.
  std::vector<std::string> hosts;
  std::map<uint32_t, GroupSlots> groups;
  bool shares_nodes = false;
  /// The size at which a slot is full, or 0 if groups are not bounded.
  int64_t slot_limit = 0;

 private:
  void add_group(const Group& group);
  void guess_unknown_sizes();
  std::vector<int64_t> sorted_capacities() const;
  int64_t automatic_slot_limit(int group_size) const;

  MembershipView members_;
  std::map<Id, size_t> indexes_;
};

/// Returns how many hosts can be lost in the worst case while k of the counted slots remain, or -1
/// if there are fewer than k.
int losses_survived(std::vector<int> counts, int k);

}  // namespace mendcast::controller
