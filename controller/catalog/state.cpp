#include "controller/catalog/state.h"

#include <algorithm>

#include "common/base/text.h"

namespace mendcast::controller {

pb::ShardLocation to_message(const ShardLocation& location) {
  pb::ShardLocation message;
  message.set_slot(location.slot);
  message.set_generation(location.generation);
  message.set_node(location.node);
  message.set_damaged(location.damaged);
  return message;
}

ShardLocation read_shard_location(const pb::ShardLocation& message) {
  return {message.slot(), message.generation(), message.node(), message.damaged()};
}

ShardLocation Group::current(int slot) const {
  return {static_cast<uint32_t>(slot), layout.slots(slot).generation(), layout.slots(slot).node()};
}

std::vector<ShardLocation> Group::wanted() const {
  std::vector<ShardLocation> all;
  all.reserve(code.n);
  for (int slot = 0; slot < code.n; ++slot) all.push_back(current(slot));
  for (int slot = 0; slot < code.n; ++slot) {
    const Id& successor = layout.slots(slot).successor();
    if (!successor.empty()) all.push_back({all[slot].slot, all[slot].generation, successor});
  }
  return all;
}

std::vector<Id> Group::holders() const {
  std::vector<Id> all;
  for (const pb::Slot& slot : layout.slots()) all.push_back(slot.node());
  return all;
}

bool Group::is_retired(const ShardLocation& location) const {
  const pb::Slot& slot = layout.slots(location.slot);
  return location.generation != slot.generation() ||
         (location.node != slot.node() && location.node != slot.successor());
}

bool Group::is_original_of(const ShardLocation& location, const ShardLocation& current) const {
  const pb::Slot& slot = layout.slots(current.slot);
  return location.node == current.node && is_current(current) && slot.has_same_rows_as() &&
         same_slot_generation(slot.same_rows_as(), slot_generation(location));
}

bool Group::is_copied(const ShardLocation& location, const ShardLocations& locations) const {
  return is_retired(location) && std::ranges::any_of(locations, [&](const ShardLocation& copy) {
           return !copy.damaged && is_original_of(location, copy);
         });
}

std::optional<int> Group::slot_of(const Id& node) const {
  for (int slot = 0; slot < layout.slots_size(); ++slot) {
    if (layout.slots(slot).node() == node || layout.slots(slot).successor() == node) return slot;
  }
  return std::nullopt;
}

ShardLocations Group::locations_on(const Id& node) const {
  ShardLocations found;
  for (const auto& [placement_id, placement] : placements) {
    for (const ShardLocation& shard : placement.shard_locations) {
      if (shard.node == node) found.insert(shard);
    }
  }
  return found;
}

bool Group::is_followed_by(const Id& node) const {
  return std::ranges::count(layout.followers(), node) > 0;
}

uint64_t Group::bytes() const {
  uint64_t total = 0;
  for (const auto& [placement_id, placement] : placements) total += placement.bytes;
  return total;
}

uint64_t Group::writes() const {
  uint64_t total = 0;
  for (const auto& [placement_id, placement] : placements) total += placement.writes;
  return total;
}

pb::Epoch State::epoch() const {
  pb::Epoch current;
  current.set_cluster(cluster.id());
  current.set_number(cluster.epoch());
  current.set_term(cluster.term());
  current.set_owner(cluster.owner());
  return current;
}

bool State::has_slot(const Id& node) const {
  return std::ranges::any_of(
      groups, [&](const auto& entry) { return entry.second.slot_of(node).has_value(); });
}

bool State::has_overlapping_groups() const {
  std::set<std::string_view> holders;
  for (const auto& [id, group] : groups) {
    for (const pb::Slot& slot : group.layout.slots()) {
      if (slot.successor().empty() && !holders.insert(slot.node()).second) return true;
    }
  }
  return false;
}

const pb::NodeRecord& State::node(const Id& id) const {
  const auto found = nodes.find(id);
  return found == nodes.end() ? pb::NodeRecord::default_instance() : found->second;
}

Result<Id> State::node_named(const std::string& name) const {
  for (const auto& [id, record] : nodes) {
    if (record.name() == name) return id;
  }
  return fail(ErrorKind::not_found, "no node is called '{}'; mendcast status lists them",
              escape(name));
}

}  // namespace mendcast::controller
