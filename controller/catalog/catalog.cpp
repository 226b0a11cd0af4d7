#include "controller/catalog/catalog.h"

#include "common/base/crypto.h"
#include "common/base/text.h"

namespace mendcast::controller {
namespace {

constexpr uint32_t format = 1;

Result<Group> load_group(kv::Store& store, const kv::Entry& stored, bool recovering) {
  Group group;
  group.id = kv::key_number(stored.key);
  group.record = TRY(parse<pb::GroupRecord>(stored.value));
  if (const Result<> loaded = load_layout(store, group); !loaded && !recovering)
    return loaded.error();
  TRY(for_each(store, keys::placements(group.id), [&](const kv::Entry& entry) -> Result<> {
    const auto message = TRY(parse<pb::Placement>(entry.value));
    Placement& placement = group.placements[keys::last_id(entry.key)];
    placement = {{}, message.writes(), message.bytes(), message.digest()};
    for (const pb::Holding& holding : message.holdings())
      placement.holdings.insert(read_holding(holding));
    return {};
  }));
  return group;
}

Result<State> load_state(kv::Store& store) {
  State state;
  state.cluster = TRY(load<pb::ClusterRecord>(store, keys::cluster)).value_or(pb::ClusterRecord());
  if (state.cluster.format() > format) {
    return fail(ErrorKind::conflict,
                "the catalog has format {}, and this Mendcast reads up to {}; upgrade it",
                state.cluster.format(), format);
  }
  TRY(for_each(store, keys::nodes, [&](const kv::Entry& entry) -> Result<> {
    state.nodes[keys::last_id(entry.key)] = TRY(parse<pb::NodeRecord>(entry.value));
    return {};
  }));
  TRY(for_each(store, keys::groups, [&](const kv::Entry& entry) -> Result<> {
    const Group group = TRY(load_group(store, entry, state.cluster.recovering()));
    state.groups[group.id] = group;
    return {};
  }));
  return state;
}

}  // namespace

Error no_such_object(const std::string& name) {
  return fail(ErrorKind::not_found, "there is no object '{}'; mendcast ls lists them",
              escape(name));
}

Result<std::unique_ptr<Catalog>> Catalog::open(std::unique_ptr<kv::Store> store, const Code& code) {
  State state = TRY(load_state(*store));
  auto catalog = std::make_unique<Catalog>(std::move(store), std::move(state));
  TRY(catalog->update([&](Transaction& change) -> Result<> {
    pb::ClusterRecord& cluster = change.edit_cluster();
    if (cluster.id().empty()) cluster.set_id(random_id());
    if (change.state().groups.empty()) *cluster.mutable_code() = mendcast::to_message(code);
    pb::TermRecord ended;
    ended.set_last_sequence(cluster.sequence());
    change.put(keys::terms + kv::number_key(cluster.term()), ended.SerializeAsString());
    cluster.set_term(random_u64());
    cluster.set_format(format);
    return {};
  }));
  return catalog;
}

Snapshot Catalog::state() const {
  const std::lock_guard lock(mutex_);
  return state_;
}

Result<> Catalog::update(const std::function<Result<>(Transaction&)>& change) {
  const std::lock_guard writing(writing_);
  Transaction transaction(*store_, *state());
  TRY(change(transaction));
  const kv::Changes& changes = transaction.finish();
  if (changes.empty()) return {};
  if (const Result<> stored = store_->commit(changes); !stored) {
    return within("the controller cannot write its catalog", stored.error());
  }
  const std::lock_guard lock(mutex_);
  state_ = std::make_shared<const State>(std::move(transaction.state_));
  changed_.notify_all();
  return {};
}

void Catalog::wait_for_change(const Snapshot& seen, std::stop_token stop, Duration timeout) const {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, std::move(stop), timeout, [&] { return state_ != seen; });
}

Result<bool> Catalog::accounts_for(const pb::Cursor& cursor) const {
  const Snapshot now = state();
  if (!now->groups.contains(cursor.group())) return false;
  if (cursor.epoch() < now->cluster.epoch())
    return cursor.sequence() <= now->groups.at(cursor.group()).record.recovered_through();
  if (cursor.term() == now->cluster.term()) return true;
  const auto term = TRY(load<pb::TermRecord>(*store_, keys::terms + kv::number_key(cursor.term())));
  return term && cursor.sequence() <= term->last_sequence();
}

Result<std::vector<Catalog::Whereabouts>> Catalog::whereabouts(uint32_t group, const Id& after,
                                                               size_t limit) {
  const std::lock_guard writing(writing_);  // so that the store and the state agree
  const Snapshot now = state();
  const std::string prefix = keys::in_group(keys::whereabouts, group);
  std::vector<Whereabouts> found;
  for (const kv::Entry& entry : TRY(store_->scan(prefix, prefix + after, limit))) {
    found.push_back(
        {keys::last_id(entry.key), now->groups.at(group).placements.at(entry.value).holdings});
  }
  return found;
}

Result<std::vector<pb::Write>> Catalog::writes_in(uint32_t group, const Id& placement,
                                                  const Id& after, size_t limit) const {
  const std::string prefix = keys::members(group, placement);
  std::vector<pb::Write> writes;
  for (std::string from = prefix + after; writes.empty();) {
    const std::vector<kv::Entry> page = TRY(store_->scan(prefix, from, limit));
    if (page.empty()) break;
    for (const kv::Entry& entry : page) {
      auto write = TRY(load_write(*store_, keys::write(group, keys::last_id(entry.key))));
      if (write) writes.push_back(*std::move(write));
    }
    from = page.back().key;
  }
  return writes;
}

Result<std::pair<pb::Write, Holdings>> Catalog::find(const std::string& name) {
  const std::lock_guard writing(writing_);
  const std::optional<pb::Write> write = TRY(load_named(*store_, name));
  if (!write) return no_such_object(name);
  const auto placement =
      TRY(store_->get(keys::in_group(keys::whereabouts, write->group()) + write->id()));
  if (!placement) return fail(ErrorKind::corrupt, "the catalog has a write that it does not place");
  return std::pair(*write, state()->groups.at(write->group()).placements.at(*placement).holdings);
}

}  // namespace mendcast::controller
