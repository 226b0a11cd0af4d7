#include "controller/catalog/catalog.h"

#include "common/base/crypto.h"
#include "common/base/exceptions.h"
#include "common/base/text.h"
#include "controller/catalog/usage.h"

namespace mendcast::controller {
namespace {

Result<Placement> read_placement(const std::string& bytes) {
  const auto message = TRY(parse<pb::Placement>(bytes));
  Placement placement{{}, message.writes(), message.bytes(), message.digest()};
  for (const pb::ShardLocation& location : message.shard_locations())
    placement.shard_locations.insert(read_shard_location(location));
  return placement;
}

Result<ShardLocations> load_shard_locations(kv::Reader& store, uint32_t group,
                                            const Id& placement) {
  const std::optional<std::string> bytes = TRY(store.get(keys::placements(group) + placement));
  if (!bytes) return fail(ErrorKind::corrupt, "the catalog has no placement for a write");
  return TRY(read_placement(*bytes)).shard_locations;
}

Result<Group> load_group(kv::Reader& store, const kv::Entry& stored) {
  Group group;
  group.id = kv::decode_key_number(stored.key);
  group.record = TRY(parse<pb::GroupRecord>(stored.value));
  TRY(load_layout(store, group));
  TRY(for_each(store, keys::placements(group.id), [&](const kv::Entry& entry) -> Result<> {
    group.placements[keys::last_id(entry.key)] = TRY(read_placement(entry.value));
    return {};
  }));
  return group;
}

// Reads the in-memory state from the store. A catalog that is marked for recovery is emptied first.
Result<State> load_state(kv::Store& store) {
  State state;
  state.cluster = TRY(load_cluster(store));
  if (state.cluster.recovering()) {
    TRY(erase_all(store, "", [](const std::string& key) {
      return key == keys::cluster || key == keys::position;
    }));
  }
  TRY(for_each(store, keys::nodes, [&](const kv::Entry& entry) -> Result<> {
    state.nodes[keys::last_id(entry.key)] = TRY(parse<pb::NodeRecord>(entry.value));
    return {};
  }));
  TRY(for_each(store, keys::groups, [&](const kv::Entry& entry) -> Result<> {
    const Group group = TRY(load_group(store, entry));
    state.groups[group.id] = group;
    return {};
  }));
  std::map<uint64_t, uint64_t> terms = {{state.cluster.term(), state.cluster.sequence()}};
  TRY(for_each(store, keys::terms, [&](const kv::Entry& entry) -> Result<> {
    terms[kv::decode_key_number(entry.key)] =
        TRY(parse<pb::TermRecord>(entry.value)).last_sequence();
    return {};
  }));
  state.terms = std::make_shared<const std::map<uint64_t, uint64_t>>(std::move(terms));
  return state;
}

// Upgrades a catalog of format 1. There the epoch counted recoveries, and any of those may have
// missed some nodes, so the last epoch is treated as a forced start.
void upgrade_format_one(Transaction& change) {
  pb::ClusterRecord& cluster = change.edit_cluster();
  cluster.set_settled_epoch(cluster.epoch());
  cluster.set_forced_epoch(cluster.epoch());
  cluster.set_epoch(cluster.epoch() + 1);
  if (cluster.owner() == 0) cluster.set_established_epoch(cluster.epoch());
  for (const auto& [id, group] : change.state().groups) {
    change.edit_group(id).set_forced_after(group.record.recovered_through());
    change.edit_group(id).set_last_removal(group.record.sequence());
    cluster.set_last_group(id);
  }
}

}  // namespace

Result<pb::ClusterRecord> load_cluster(kv::Reader& store) {
  auto cluster = TRY(load<pb::ClusterRecord>(store, keys::cluster)).value_or(pb::ClusterRecord());
  if (cluster.format() <= protected_format) return cluster;
  return fail(ErrorKind::conflict,
              "the catalog has format {}, and this Mendcast reads up to {}; upgrade it",
              cluster.format(), protected_format);
}

Result<kv::Changes> assign_new_owner(kv::Reader& store) {
  pb::ClusterRecord cluster = TRY(load_cluster(store));
  cluster.set_owner(random_u64());
  cluster.clear_established_epoch();
  return kv::Changes{{keys::cluster, cluster.SerializeAsString()}};
}

Result<> mark_for_recovery(kv::Store& store) {
  pb::ClusterRecord cluster;
  cluster.set_recovering(true);
  cluster.set_epoch(TRY(load_cluster(store)).epoch());
  return store.commit({{keys::cluster, cluster.SerializeAsString()}});
}

Error no_such_object(const std::string& name) {
  return fail(ErrorKind::not_found, "there is no object '{}'; mendcast ls lists them",
              escape(display_name(name)));
}

Result<std::unique_ptr<Catalog>> Catalog::open(kv::Store& store, const Code& code) {
  // An interrupted recovery starts again from the beginning.
  if (TRY(load_cluster(store)).recovering()) TRY(mark_for_recovery(store));
  auto catalog = std::make_unique<Catalog>(store, TRY(load_state(store)));
  const bool has_usage = catalog->state()->cluster.usage_term() == catalog->state()->cluster.term();
  TRY(catalog->update([&](Transaction& change) -> Result<> {
    pb::ClusterRecord& cluster = change.edit_cluster();
    if (cluster.format() == 1) upgrade_format_one(change);
    if (change.state().groups.empty()) {
      cluster.set_id(random_id());
      *cluster.mutable_code() = mendcast::to_message(code);
    } else {
      pb::TermRecord previous_term;
      previous_term.set_last_sequence(cluster.sequence());
      change.put(keys::terms + kv::encode_key_number(cluster.term()),
                 previous_term.SerializeAsString());
    }
    if (cluster.owner() == 0) cluster.set_owner(random_u64());
    cluster.set_term(random_u64());
    cluster.set_epoch(cluster.epoch() + 1);
    cluster.set_format(std::max(cluster.format(), plain_format));
    if (has_usage) cluster.set_usage_term(cluster.term());
    return {};
  }));
  TRY(catalog->index_uploads());
  if (!has_usage) TRY(catalog->recount_usage());
  return catalog;
}

Result<std::optional<std::string>> Catalog::LatestReader::get(const std::string& key) {
  return TRY(store_.snapshot())->get(key);
}

Result<std::vector<kv::Entry>> Catalog::LatestReader::scan(const std::string& prefix,
                                                           const std::string& after, size_t limit) {
  return TRY(store_.snapshot())->scan(prefix, after, limit);
}

Snapshot Catalog::state() const {
  const std::lock_guard lock(mutex_);
  return state_;
}

Result<> Catalog::update(const std::function<Result<>(Transaction&)>& change) {
  Update request{change};
  // An exception during the write ends the process, because the state may no longer match the
  // store.
  updates_.run(request, [this](const std::vector<Update*>& updates) noexcept { commit(updates); });
  return request.outcome;
}

Result<> Catalog::update_each(
    const std::string& prefix,
    const std::function<Result<>(Transaction&, const kv::Entry&)>& change) {
  return for_each_page(store(), prefix, [&](const std::vector<kv::Entry>& page) {
    return update([&](Transaction& transaction) -> Result<> {
      for (const kv::Entry& entry : page) TRY(change(transaction, entry));
      return {};
    });
  });
}

Result<> Catalog::index_uploads() {
  TRY(update_each(keys::uploads, [](Transaction& change, const kv::Entry& entry) -> Result<> {
    if (!TRY(change.get(keys::names + entry.value))) change.erase(entry.key);
    return {};
  }));
  return update_each(keys::names + UploadKey::prefix(),
                     [](Transaction& change, const kv::Entry& entry) -> Result<> {
                       const auto record = TRY(load_write(change, entry.value));
                       const std::string sort_key = record ? upload_sort_key(record->object()) : "";
                       if (!sort_key.empty() && !TRY(change.get(keys::uploads + sort_key)))
                         change.put(keys::uploads + sort_key, record->object().name());
                       return {};
                     });
}

Result<> Catalog::recount_usage() {
  const std::map<std::string, pb::BucketUsage> counted = TRY(count_usage(*TRY(view())));
  return update([&](Transaction& change) -> Result<> {
    TRY(for_each(store(), keys::usage, [&](const kv::Entry& entry) {
      change.erase(entry.key);
      return Result<>();
    }));
    for (const auto& [bucket, usage] : counted)
      change.put(keys::usage + bucket, usage.SerializeAsString());
    change.edit_cluster().set_usage_term(change.state().cluster.term());
    return {};
  });
}

// Runs a batch of updates in order, and writes the successful ones in one commit. If that commit
// fails, every update fails, including those that were rejected: a rejection may have depended on
// an earlier update of the batch.
void Catalog::commit(const std::vector<Update*>& updates) {
  kv::Overlay batch(store_);
  Snapshot next = state();
  for (Update* update : updates) {
    Transaction transaction(batch, *next);
    update->outcome = catch_exceptions([&] { return update->change(transaction); });
    if (update->outcome) update->outcome = transaction.finish();
    if (!update->outcome) continue;
    const kv::Changes& changes = transaction.store_.changes;
    for (const auto& [key, value] : changes) batch.changes[key] = value;
    if (!changes.empty()) next = std::make_shared<const State>(std::move(transaction.state_));
  }
  if (batch.changes.empty()) return;
  if (const Result<> stored = store_.commit(batch.changes); !stored) {
    for (Update* update : updates)
      update->outcome = with_context("the controller cannot write its catalog", stored.error());
    return;
  }
  const std::lock_guard lock(mutex_);
  notify_followers(*std::exchange(state_, next), *next);
}

// Notifies only the followers of the groups that changed, so that a put does not wake the
// replication of other groups. A cluster-wide change notifies every node.
void Catalog::notify_followers(const State& before, const State& after) {
  const auto cluster_summary = [](const State& state) {
    return std::tuple(state.cluster.epoch(), state.is_established(), state.cluster.recovering(),
                      state.groups.size());
  };
  if (cluster_summary(before) != cluster_summary(after)) {
    for (auto& [node, notifier] : notifiers_) notifier.notify();
    return;
  }
  for (const auto& [id, group] : after.groups) {
    const auto old = before.groups.find(id);
    if (old != before.groups.end() && old->second.record.sequence() == group.record.sequence() &&
        old->second.record.purged_through() == group.record.purged_through())
      continue;
    for (const Id& node : group.layout.followers()) notifiers_[node].notify();
  }
}

uint64_t Catalog::notification_count(const Id& node) const {
  const std::lock_guard lock(mutex_);
  return notifiers_[node].count;
}

void Catalog::notify_all_nodes() {
  const std::lock_guard lock(mutex_);
  for (auto& [node, notifier] : notifiers_) notifier.notify();
}

void Catalog::wait_for_notification(const Id& node, uint64_t seen, Duration timeout) const {
  std::unique_lock lock(mutex_);
  Notifier& notifier = notifiers_[node];
  notifier.changed.wait_until(lock, Clock::now() + timeout, [&] { return notifier.count != seen; });
}

Result<std::vector<Catalog::WriteLocations>> Catalog::write_locations(uint32_t group,
                                                                      const Id& after,
                                                                      size_t limit) const {
  const std::unique_ptr<kv::Reader> reader = TRY(view());
  const std::string prefix = keys::in_group(keys::write_locations, group);
  std::map<Id, ShardLocations> placements;
  std::vector<WriteLocations> found;
  for (const kv::Entry& entry : TRY(reader->scan(prefix, prefix + after, limit))) {
    if (!placements.contains(entry.value))
      placements[entry.value] = TRY(load_shard_locations(*reader, group, entry.value));
    found.push_back({keys::last_id(entry.key), placements[entry.value]});
  }
  return found;
}

Result<std::vector<pb::Write>> Catalog::writes_in(uint32_t group, const Id& placement,
                                                  const Id& after, size_t limit) const {
  const std::unique_ptr<kv::Reader> reader = TRY(view());
  const std::string prefix = keys::members(group, placement);
  std::vector<pb::Write> writes;
  for (const kv::Entry& entry : TRY(reader->scan(prefix, prefix + after, limit))) {
    auto write = TRY(load_write(*reader, keys::write(group, keys::last_id(entry.key))));
    if (write) writes.push_back(*std::move(write));
  }
  return writes;
}

Result<ShardLocations> shard_locations_of(kv::Reader& store, const pb::Write& write) {
  if (!has_shards(write.object())) return ShardLocations();
  const auto placement =
      TRY(store.get(keys::in_group(keys::write_locations, write.group()) + write.id()));
  return load_shard_locations(store, write.group(), placement.value_or(""));
}

}  // namespace mendcast::controller
