// The part of the catalog that is kept in memory. Its size does not depend on the number of
// objects, so status reports and repair decisions cost the same however much is stored.
#pragma once

#include <map>
#include <memory>
#include <set>

#include "common/model/convert.h"
#include "common/planner/planner.h"

namespace mendcast::controller {

/// A catalog keeps the plain format until it has a bucket's settings, a version or an encrypted
/// object. Earlier releases would not protect those, and they refuse the later format.
inline constexpr uint32_t plain_format = 2;
inline constexpr uint32_t protected_format = 3;

/// Records that `node` stores a write's shard for one generation of one slot.
struct ShardLocation {
  uint32_t slot = 0;
  uint32_t generation = 0;
  Id node;
  bool damaged = false;

  ShardLocation as_damaged(bool is_damaged = true) const {
    return {slot, generation, node, is_damaged};
  }
  auto operator<=>(const ShardLocation&) const = default;
};
using ShardLocations = std::set<ShardLocation>;

pb::ShardLocation to_message(const ShardLocation& location);
ShardLocation read_shard_location(const pb::ShardLocation& message);

/// Totals for all the writes that have exactly the same shard locations. A healthy group has a
/// single placement.
struct Placement {
  ShardLocations shard_locations;
  uint64_t writes = 0;
  uint64_t bytes = 0;
  std::string digest;  ///< The XOR of the writes' ids.
};

/// A set of n slots that share one generator matrix and one ledger.
struct Group {
  uint32_t id = 0;
  pb::GroupRecord record;
  pb::Layout layout;
  uint64_t layout_sequence = 0;  ///< The sequence number of the layout's ledger entry.
  Code code;
  Generator generator;
  std::map<Id, Placement> placements;

  /// Returns the location at which every write should have its shard for `slot`.
  ShardLocation current(int slot) const;
  /// Returns all the locations that a write should have: the current one of each slot, followed by
  /// one for each node that a slot is being drained to.
  std::vector<ShardLocation> wanted() const;
  /// Returns the node that holds each slot, in slot order.
  std::vector<Id> holders() const;
  bool is_current(const ShardLocation& location) const {
    return location.as_damaged(false) == current(location.slot);
  }
  /// Returns true if the slot has since moved on to another generation or to another node.
  bool is_retired(const ShardLocation& location) const;
  /// Returns true if `location` has the same rows as `current` under an earlier name, because its
  /// node has been reinstated in the slot of `current`.
  bool is_original_of(const ShardLocation& location, const ShardLocation& current) const;
  /// Returns true if `location` is the original of a shard that is among `locations`.
  bool is_copied(const ShardLocation& location, const ShardLocations& locations) const;
  /// Returns the slot that `node` holds, or that is being drained to it.
  std::optional<int> slot_of(const Id& node) const;
  /// Returns the locations on `node` at which some write has a shard.
  ShardLocations locations_on(const Id& node) const;
  /// Returns true if `node` keeps a replica of this group's ledger.
  bool is_followed_by(const Id& node) const;
  pb::SlotGeneration slot_generation(const ShardLocation& location) const {
    return make_slot_generation(id, location.slot, location.generation);
  }
  /// Returns true if the ledger has no write that has not been deleted.
  bool is_empty() const { return placements.empty() && record.shardless_writes() == 0; }
  uint64_t bytes() const;
  uint64_t writes() const;
};

struct State {
  pb::ClusterRecord cluster;
  std::map<Id, pb::NodeRecord> nodes;
  std::map<uint32_t, Group> groups;
  /// Maps each earlier term of this catalog to the last sequence number that was assigned in it. A
  /// term is a random id for one run of the controller.
  std::shared_ptr<const std::map<uint64_t, uint64_t>> terms;
  /// The final state of the groups retired since the catalog was opened, for the benefit of
  /// operations that started before the retirement.
  std::map<uint32_t, std::shared_ptr<const Group>> recently_retired;

  /// Returns a group, which must either exist or have been retired since the catalog was opened.
  const Group& group(uint32_t id) const {
    return recently_retired.contains(id) ? *recently_retired.at(id) : groups.at(id);
  }
  pb::Epoch epoch() const;
  /// Returns true once enough nodes have promised the current epoch (Paxos phase 1 is complete), so
  /// that the ledgers may be changed.
  bool is_established() const { return cluster.established_epoch() == cluster.epoch(); }
  /// Returns true if a forced start went ahead without some node or group that is still missing.
  /// Until then, nothing that it could contradict may be destroyed (rule 8 in docs/history.md).
  bool has_left_out() const {
    return !cluster.left_out().nodes().empty() || !cluster.left_out().groups().empty();
  }
  /// Returns true if the node holds a slot of any group, or is about to take one over.
  bool has_slot(const Id& node) const;
  /// Returns true if some node holds slots of several groups, not counting those it is handing
  /// over.
  bool has_overlapping_groups() const;
  /// Returns the node's record, or an empty record if the node is unknown.
  const pb::NodeRecord& node(const Id& id) const;
  Result<Id> node_named(const std::string& name) const;
};

}  // namespace mendcast::controller
