// The small part of the catalog, which is kept in memory. Its size does not depend on the number
// of objects, so neither does the cost of a status or of a decision.
#pragma once

#include <map>
#include <memory>
#include <set>

#include "common/model/convert.h"
#include "common/planner/planner.h"

namespace mendcast::controller {

/// A node has a seat's shard.
struct ShardLocation {
  uint32_t slot = 0;
  uint32_t generation = 0;
  Id node;
  bool damaged = false;

  ShardLocation as_damaged(bool is = true) const { return {slot, generation, node, is}; }
  auto operator<=>(const ShardLocation&) const = default;
};
using ShardLocations = std::set<ShardLocation>;

pb::ShardLocation to_message(const ShardLocation& shard_location);
ShardLocation read_shard_location(const pb::ShardLocation& message);

/// A tally of the writes that have their shards in just these places. A healthy group has one.
struct Placement {
  ShardLocations shard_locations;
  uint64_t writes = 0;
  uint64_t bytes = 0;
  std::string digest;
};

struct Group {
  uint32_t id = 0;
  pb::GroupRecord record;
  pb::Layout layout;
  uint64_t layout_sequence = 0;
  Code code;
  Generator generator;
  std::map<Id, Placement> placements;

  /// What the holder of `slot` should have of every write.
  ShardLocation current(int slot) const;
  /// That for every slot, then the same for each node that a slot is being drained to.
  std::vector<ShardLocation> wanted() const;
  std::vector<Id> holders() const;
  bool is_current(const ShardLocation& shard_location) const {
    return shard_location.as_damaged(false) == current(shard_location.slot);
  }
  bool is_retired(const ShardLocation& shard_location) const;
  bool is_followed_by(const Id& node) const;
  pb::SlotGeneration slot_generation(const ShardLocation& shard_location) const {
    return make_slot_generation(id, shard_location.slot, shard_location.generation);
  }
  uint64_t bytes() const;
  uint64_t writes() const;
};

struct State {
  /// The slot that a node holds, or is being given.
  struct AssignedSlot {
    uint32_t group;
    int slot;
    bool successor;  ///< It is being drained to, and does not hold the slot yet.
  };

  pb::ClusterRecord cluster;
  std::map<Id, pb::NodeRecord> nodes;
  std::map<uint32_t, Group> groups;
  /// The last sequence number of each of this catalog's earlier terms.
  std::shared_ptr<const std::map<uint64_t, uint64_t>> terms;
  /// As they last were, for work that began before they were retired.
  std::map<uint32_t, std::shared_ptr<const Group>> just_retired;

  /// One that is, or has been since the catalog was opened.
  const Group& group(uint32_t id) const {
    return just_retired.contains(id) ? *just_retired.at(id) : groups.at(id);
  }
  pb::Epoch epoch() const;
  /// Whether enough nodes have promised the current epoch for the ledgers to be changed.
  bool is_established() const { return cluster.established_epoch() == cluster.epoch(); }
  /// Nothing for a spare.
  std::optional<AssignedSlot> slot_of(const Id& node) const;
  /// An empty record if the node is not known.
  const pb::NodeRecord& node(const Id& id) const;
  Result<Id> node_named(const std::string& name) const;
};

}  // namespace mendcast::controller
