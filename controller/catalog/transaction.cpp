#include "controller/catalog/transaction.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "controller/catalog/usage.h"

namespace mendcast::controller {
namespace {

// A placement's id is a hash of its shard locations, so writes with equal locations share it.
Id placement_id(const ShardLocations& shard_locations) {
  std::string text;
  for (const ShardLocation& location : shard_locations) {
    text += fmt::format("{} {} {} {:d},", location.slot, location.generation, location.node,
                        location.damaged);
  }
  return sha256(text).substr(0, id_bytes);
}

bool needs_protected_format(const pb::Object& object) {
  return !has_shards(object) || object.has_encryption() || !version_in(object.name()).empty();
}

std::string write_locations_key(uint32_t group, const Id& write) {
  return keys::in_group(keys::write_locations, group) + write;
}

pb::Placement to_message(const Placement& placement) {
  pb::Placement message;
  for (const ShardLocation& location : placement.shard_locations)
    *message.add_shard_locations() = controller::to_message(location);
  message.set_writes(placement.writes);
  message.set_bytes(placement.bytes);
  message.set_digest(placement.digest);
  return message;
}

}  // namespace

pb::ClusterRecord& Transaction::edit_cluster() {
  cluster_edited_ = true;
  return state_.cluster;
}

pb::GroupRecord& Transaction::edit_group(uint32_t group) {
  groups_edited_.insert(group);
  state_.groups[group].id = group;
  return state_.groups[group].record;
}

void Transaction::erase_group(uint32_t group) {
  state_.recently_retired[group] = std::make_shared<const Group>(state_.groups.at(group));
  state_.groups.erase(group);
  groups_edited_.erase(group);
  erase(keys::in_group(keys::groups, group));
}

void Transaction::set_node(const pb::NodeRecord& node) {
  state_.nodes[node.id()] = node;
  put(keys::nodes + node.id(), node.SerializeAsString());
}

void Transaction::erase_node(const Id& node) {
  erase(keys::nodes + node);
  state_.nodes.erase(node);
}

uint64_t Transaction::next_sequence() const {
  const uint64_t first_of_epoch = uint64_t{state_.cluster.established_epoch()}
                                  << limits::epoch_shift;
  return std::max(state_.cluster.sequence(), first_of_epoch) + 1;
}

void Transaction::touch(uint32_t group) { advance_sequence(group, next_sequence()); }

void Transaction::touch_all() {
  for (const auto& [id, group] : state_.groups) touch(id);
}

void Transaction::advance_sequence(uint32_t group, uint64_t sequence) {
  pb::GroupRecord& record = edit_group(group);
  record.set_sequence(std::max(record.sequence(), sequence));
  edit_cluster().set_sequence(std::max(state_.cluster.sequence(), sequence));
}

Result<> Transaction::append(uint32_t group, pb::LedgerEntry entry) {
  entry.set_sequence(next_sequence());
  TRY(merge(group, entry));
  return {};
}

Result<> Transaction::append(pb::Write write) {
  const uint32_t group = write.group();
  pb::LedgerEntry entry;
  *entry.mutable_write() = std::move(write);
  return append(group, std::move(entry));
}

Result<bool> Transaction::merge(uint32_t group, const pb::LedgerEntry& entry) {
  const std::string key = keys::of(group, entry);
  if (key.empty())
    return fail(ErrorKind::conflict,
                "a node's ledger was written by a newer Mendcast; upgrade the controller");
  if (const auto old = TRY(load<pb::LedgerEntry>(*this, key))) {
    if (old->sequence() >= entry.sequence()) return false;
    erase(keys::sequences(group) + kv::encode_key_number(old->sequence()));
  }
  put(key, entry.SerializeAsString());
  put(keys::sequences(group) + kv::encode_key_number(entry.sequence()), key);
  if (entry.write().deleted())
    put(keys::tombstones(group) + kv::encode_key_number(entry.sequence()), key);
  advance_sequence(group, entry.sequence());
  if (needs_protected_format(entry.write().object())) edit_cluster().set_format(protected_format);
  if (removed_basis(entry) == 0) return true;
  const std::string basis_key = keys::basis(group, removed_basis(entry));
  if (const auto basis = TRY(load<pb::LedgerEntry>(*this, basis_key));
      basis && basis->sequence() < entry.sequence()) {
    erase(basis_key);
    erase(keys::sequences(group) + kv::encode_key_number(basis->sequence()));
  }
  return true;
}

Result<> Transaction::set_layout(uint32_t group, pb::Layout layout,
                                 const std::map<int, Matrix>& rows) {
  for (const auto& [slot, matrix] : rows) {
    pb::LedgerEntry entry;
    *entry.mutable_rows()->mutable_slot_generation() =
        make_slot_generation(group, slot, layout.slots(slot).generation());
    entry.mutable_rows()->set_rows(matrix.bytes());
    TRY(append(group, entry));
  }
  for (pb::Slot& slot : *layout.mutable_slots()) {
    if (state_.nodes.contains(slot.node())) slot.set_node_name(state_.node(slot.node()).name());
    for (const Id& node : {slot.node(), slot.successor()}) {
      if (!node.empty() && std::ranges::count(layout.followers(), node) == 0)
        layout.add_followers(node);
    }
  }
  const std::vector<Id> before = state_.group(group).holders();
  if (layout.previous().empty() &&
      !std::ranges::equal(before, layout.slots(), {}, {}, &pb::Slot::node))
    layout.mutable_previous()->Add(before.begin(), before.end());
  pb::LedgerEntry entry;
  *entry.mutable_layout() = std::move(layout);
  TRY(append(group, entry));
  return reload_layout(group);
}

Result<> Transaction::reload_layout(uint32_t group) {
  return load_layout(*this, state_.groups.at(group));
}

Result<> Transaction::place(const pb::Write& write,
                            const std::optional<ShardLocations>& shard_locations) {
  if (!has_shards(write.object())) return list_as_shardless(write, shard_locations.has_value());
  const std::string key = write_locations_key(write.group(), write.id());
  if (const std::optional<Id> old = TRY(get(key))) {
    count_in_placement(write, *old, false);
    erase(key);
  }
  if (!shard_locations) return {};
  const Id id = placement_id(*shard_locations);
  state_.groups.at(write.group()).placements[id].shard_locations = *shard_locations;
  count_in_placement(write, id, true);
  put(key, id);
  return {};
}

Result<> Transaction::list_as_shardless(const pb::Write& write, bool is_listed) {
  const std::string key = keys::shardless(write.group()) + write.id();
  if (TRY(get(key)).has_value() == is_listed) return {};
  store_.changes[key] =
      is_listed ? std::optional(keys::write(write.group(), write.id())) : std::nullopt;
  pb::GroupRecord& record = edit_group(write.group());
  record.set_shardless_writes(record.shardless_writes() + (is_listed ? 1 : -1));
  return {};
}

void Transaction::count_in_placement(const pb::Write& write, const Id& placement_id, bool adding) {
  auto& placements = state_.groups.at(write.group()).placements;
  Placement& placement = placements[placement_id];
  placement.writes += adding ? 1 : -1;
  placement.bytes += adding ? write.object().size() : -write.object().size();
  xor_into(placement.digest, write.id());
  store_.changes[keys::members(write.group(), placement_id) + write.id()] =
      adding ? std::optional("") : std::nullopt;
  placements_edited_.emplace(write.group(), placement_id);
  if (placement.writes == 0) placements.erase(placement_id);
}

Result<std::optional<ShardLocations>> Transaction::shard_locations_of(uint32_t group,
                                                                      const Id& write) {
  const std::optional<Id> id = TRY(get(write_locations_key(group, write)));
  if (!id) return std::optional<ShardLocations>();
  return std::optional(state_.groups.at(group).placements.at(*id).shard_locations);
}

Result<bool> Transaction::update_locations(uint32_t group, const Id& write,
                                           const ShardLocations& added,
                                           const ShardLocations& removed) {
  std::optional<ShardLocations> shard_locations = TRY(shard_locations_of(group, write));
  if (!shard_locations) return false;
  for (const ShardLocations* locations : {&added, &removed}) {
    for (const ShardLocation& location : *locations) {
      shard_locations->erase(location.as_damaged(false));
      shard_locations->erase(location.as_damaged(true));
    }
  }
  shard_locations->insert(added.begin(), added.end());
  const std::optional<pb::Write> record = TRY(load_write(*this, keys::write(group, write)));
  if (!record) return fail(ErrorKind::corrupt, "the catalog has a placement for a missing write");
  TRY(place(*record, shard_locations));
  return true;
}

void copy_metadata(const pb::Object& from, pb::Object& to) {
  *to.mutable_metadata() = from.metadata();
  *to.mutable_headers() = from.headers();
  *to.mutable_tags() = from.tags();
  to.set_modified_unix_ms(from.modified_unix_ms());
  to.clear_lock();
  if (from.has_lock()) *to.mutable_lock() = from.lock();
  if (to.has_encryption() && !from.encryption().sealed().empty())
    to.mutable_encryption()->set_sealed(from.encryption().sealed());
}

Result<uint64_t> Transaction::append_write(pb::Write write) {
  const uint64_t order = next_sequence();
  write.set_order(order);
  TRY(append(std::move(write)));
  return order;
}

void Transaction::supersede(const std::string& write_key, uint32_t group, uint64_t order) {
  pb::Cursor successor;
  successor.set_group(group);
  successor.set_sequence(order);
  put(keys::superseded + write_key, successor.SerializeAsString());
}

Result<> Transaction::commit_write(const pb::Write& write, const ShardLocations& shard_locations) {
  const uint64_t order = TRY(append_write(write));
  TRY(place(write, shard_locations));
  if (const auto old = TRY(load_named(*this, write.object().name()))) {
    supersede(keys::write(old->group(), old->id()), write.group(), order);
    TRY(remove_from_usage(store_, old->object()));
  }
  put(keys::names + write.object().name(), keys::write(write.group(), write.id()));
  if (const std::string sort_key = upload_sort_key(write.object()); !sort_key.empty())
    put(keys::uploads + sort_key, write.object().name());
  return add_to_usage(store_, write.object());
}

Result<> Transaction::commit_move(const pb::Write& original, pb::Write copy) {
  copy.set_order(original.order());
  copy.set_created_order(original.created_order());
  copy.set_moved_at(next_sequence());
  supersede(keys::write(original.group(), original.id()), copy.group(), copy.moved_at());
  put(keys::names + original.object().name(), keys::write(copy.group(), copy.id()));
  return append(std::move(copy));
}

// Nodes delete shards by write id. This tombstone gets a fresh id, so it removes the name without
// making any node delete a shard.
Result<> Transaction::unlink_name(const pb::Write& write) {
  pb::Write alias = write;
  alias.set_id(time_ordered_id());
  supersede(keys::write(write.group(), write.id()), write.group(), next_sequence());
  return delete_without_parts(alias, true);
}

Result<> Transaction::delete_write(const pb::Write& write, bool ends_name) {
  TRY(delete_without_parts(write, ends_name));
  if (const auto upload = owned_upload(write.object())) {
    for (const pb::Write& part : TRY(load_parts(store_, *upload)))
      TRY(delete_without_parts(part, true));
  }
  return {};
}

Result<> Transaction::delete_without_parts(const pb::Write& write, bool ends_name) {
  TRY(place(write, std::nullopt));
  pb::Write tombstone;
  tombstone.set_id(write.id());
  tombstone.set_group(write.group());
  tombstone.set_deleted(true);
  tombstone.set_order(write.order());
  if (ends_name) {
    TRY(remove_from_usage(store_, write.object()));
    tombstone.set_order(next_sequence());
    tombstone.mutable_object()->set_name(write.object().name());
    erase(keys::names + write.object().name());
    edit_group(write.group()).set_last_removal(tombstone.order());
    if (const std::string sort_key = upload_sort_key(write.object()); !sort_key.empty())
      erase(keys::uploads + sort_key);
  }
  return append(std::move(tombstone));
}

Result<> Transaction::finish() {
  if (cluster_edited_) put(keys::cluster, state_.cluster.SerializeAsString());
  for (const uint32_t group : groups_edited_) {
    if (state_.recently_retired.contains(group))
      return fail(ErrorKind::unavailable, "group {} has just been retired; try again", group);
    put(keys::in_group(keys::groups, group), state_.groups.at(group).record.SerializeAsString());
  }
  for (const auto& [group, id] : placements_edited_) {
    const auto& placements = state_.groups.at(group).placements;
    store_.changes[keys::placements(group) + id] =
        placements.contains(id) ? std::optional(to_message(placements.at(id)).SerializeAsString())
                                : std::nullopt;
  }
  return {};
}

}  // namespace mendcast::controller
