#include "node/store/ledger_replica.h"

#include "common/base/log.h"

namespace mendcast::node {
namespace {

constexpr size_t purged_per_update = 512;
// An entry of a wide code can exceed 100 kB, so a page is read a few entries at a time.
constexpr size_t entries_per_scan = 64;

// The keys that the store has in addition to the ledger entries.
const std::string cluster_key = "id";
const std::string promise_key = "p";
const std::string retirement_key = "r";
const std::string cursors_prefix = "c";
std::string cursor_key(uint32_t group) { return cursors_prefix + kv::encode_key_number(group); }
// The value is a LedgerUpdate without entries. It records the sequence number after which the
// staged pages begin, and the cursor of the latest page.
std::string staging_key(uint32_t group) { return "f" + kv::encode_key_number(group); }
std::string staged(const std::string& entry_key) { return "s" + entry_key; }
std::string tombstones_prefix(uint32_t group) { return "t" + kv::encode_key_number(group); }
std::string name_prefix(const std::string& name) { return "n" + name; }

// Returns the index keys that point to an entry. Writes are indexed by name and order, and
// tombstones also by sequence number.
std::vector<std::string> index_keys(const pb::LedgerEntry& entry) {
  const pb::Write& write = entry.write();
  std::vector<std::string> found;
  if (const std::string& name = write.object().name(); !name.empty()) {
    found.push_back(name_prefix(name) + '\0' +
                    kv::encode_key_number(~write.order()));  // Newest first.
    // A moved write has the same order as its original in another group, so its key needs a suffix.
    if (write.moved_at() > 0) found.back() += kv::encode_key_number(~write.moved_at());
  }
  if (write.deleted())
    found.push_back(tombstones_prefix(write.group()) + kv::encode_key_number(entry.sequence()));
  return found;
}

Result<std::string> key_of(uint32_t group, const pb::LedgerEntry& entry) {
  std::string key = keys::of(group, entry);
  if (key.empty()) return fail(ErrorKind::conflict, "the controller is newer; upgrade this node");
  return key;
}

// Opens the database and reads all of it, to detect corruption at start-up.
Result<std::unique_ptr<kv::Store>> open_verified(const std::string& path) {
  std::unique_ptr<kv::Store> store = TRY(kv::open_sqlite(path));
  TRY(for_each(*store, "", [](const kv::Entry&) { return Result<>(); }));
  return store;
}

}  // namespace

Result<LedgerReplica> LedgerReplica::open(const std::string& directory) {
  const std::string path = directory + "/ledger.db";
  Result<std::unique_ptr<kv::Store>> store = open_verified(path);
  if (!store && store.error().kind == ErrorKind::corrupt) {
    log::warn("{}; setting it aside, as the controller will send a new copy",
              store.error().message);
    TRY(kv::move_sqlite(path, path + ".damaged"));
    store = open_verified(path);
  }
  LedgerReplica replica(TRY(std::move(store)));
  const pb::ReplicaState state = TRY(replica.replica_state());
  // This may fail on a full disk. It is retried before the replica is next updated or read.
  for (const pb::Cursor& cursor : state.cursors())
    best_effort(replica.finish_staged(cursor.group()));
  return replica;
}

Result<pb::ReplicaState> LedgerReplica::replica_state() const {
  pb::ReplicaState state;
  *state.mutable_promise() = TRY(load<pb::Promise>(*store_, promise_key)).value_or(pb::Promise());
  state.set_cluster(TRY(store_->get(cluster_key)).value_or(""));
  if (const auto retirement = TRY(load<pb::Cursor>(*store_, retirement_key)))
    *state.mutable_retirement() = *retirement;
  state.set_blank(true);
  TRY(for_each(*store_, cursors_prefix, [&](const kv::Entry& entry) -> Result<> {
    const pb::Cursor& cursor = *state.add_cursors() = TRY(parse<pb::Cursor>(entry.value));
    if (!TRY(store_->scan(keys::write(cursor.group(), ""), "", 1)).empty()) state.set_blank(false);
    return {};
  }));
  return state;
}

Result<> LedgerReplica::promise(const pb::Epoch& epoch,
                                const std::function<Result<bool>()>& is_blank) {
  pb::Promise promised = TRY(load<pb::Promise>(*store_, promise_key)).value_or(pb::Promise());
  const pb::Epoch before = promised.epoch();
  const bool changes_cluster = epoch.number() > 0 && before.cluster() != epoch.cluster();
  if (!changes_cluster && before.number() == epoch.number() && before.term() == epoch.term())
    return {};
  if (!changes_cluster && before.number() >= epoch.number()) {
    return fail(ErrorKind::conflict,
                "another controller has taken over: this node has promised epoch {}, and the "
                "request is from epoch {}",
                before.number(), epoch.number());
  }
  if (const Id stored_cluster = TRY(store_->get(cluster_key)).value_or("");
      !stored_cluster.empty() && stored_cluster != epoch.cluster()) {
    if (!TRY(is_blank()))
      return fail(ErrorKind::conflict, "this node holds another cluster's data");
    TRY(erase_all(*store_, ""));
  }
  if (changes_cluster) promised.clear_rival_epoch();
  if (!changes_cluster && before.owner() != epoch.owner())
    promised.set_rival_epoch(before.number());
  *promised.mutable_epoch() = epoch;
  return store_->commit({{promise_key, promised.SerializeAsString()}});
}

Result<> LedgerReplica::check(const pb::LedgerUpdate& update) const {
  if (const auto stored_cluster = TRY(store_->get(cluster_key));
      stored_cluster && stored_cluster != update.cluster()) {
    return fail(ErrorKind::conflict, "this node holds another cluster's data");
  }
  const uint32_t group = update.cursor().group();
  const auto cursor = TRY(load<pb::Cursor>(*store_, cursor_key(group)));
  const auto staging = TRY(load<pb::LedgerUpdate>(*store_, staging_key(group)));
  const bool follows = update.continues()
                           ? staging && staging->cursor().partial() &&
                                 staging->cursor().epoch() == update.cursor().epoch() &&
                                 staging->cursor().sequence() == update.after()
                           : update.after() <= (cursor ? cursor->sequence() : 0);
  if (!follows)
    return fail(ErrorKind::conflict, "the update would leave a gap in this node's ledger");
  // An update that was delayed in transit must not undo the newer one that was sent in its place.
  if (cursor && !update.cursor().partial() && cursor->epoch() >= update.cursor().epoch() &&
      cursor->purged_through() >= update.cursor().purged_through() &&
      cursor->sequence() > update.cursor().sequence()) {
    return fail(ErrorKind::conflict, "the update is older than this node's ledger");
  }
  return {};
}

Result<> LedgerReplica::apply(const pb::LedgerUpdate& update) {
  const uint32_t group = update.cursor().group();
  if (!update.continues()) {
    TRY(finish_staged(group));
    TRY(erase_all(*store_, staging_key(group)));
    TRY(erase_all(*store_, staged(keys::entries(group))));
  }
  if (update.after() == 0 || update.continues() || update.cursor().partial()) {
    TRY(stage(update));
    return finish_staged(group);
  }
  kv::Changes changes;
  TRY(purge(update.cursor(), changes));
  for (const pb::LedgerEntry& entry : update.entries())
    TRY(replace(TRY(key_of(group, entry)), entry, changes));
  changes[cursor_key(group)] = update.cursor().SerializeAsString();
  return store_->commit(changes);
}

Result<> LedgerReplica::stage(const pb::LedgerUpdate& update) {
  const uint32_t group = update.cursor().group();
  pb::LedgerUpdate staging =
      TRY(load<pb::LedgerUpdate>(*store_, staging_key(group))).value_or(pb::LedgerUpdate());
  if (!update.continues()) staging.set_after(update.after());
  *staging.mutable_cursor() = update.cursor();
  kv::Changes changes = {{cluster_key, update.cluster()},
                         {staging_key(group), staging.SerializeAsString()}};
  for (const pb::LedgerEntry& entry : update.entries())
    changes[staged(TRY(key_of(group, entry)))] = entry.SerializeAsString();
  if (!update.cursor().partial()) changes[cursor_key(group)] = update.cursor().SerializeAsString();
  return store_->commit(changes);
}

Result<> LedgerReplica::finish_staged(uint32_t group) {
  std::optional<pb::LedgerUpdate> staging =
      TRY(load<pb::LedgerUpdate>(*store_, staging_key(group)));
  if (!staging || staging->cursor().partial()) return {};
  if (staging->after() == 0) {
    TRY(erase_unstaged(group));
    // Record that the erasure is done. Repeating it after a crash would erase the pages that have
    // already been moved into place.
    staging->set_after(1);
  }
  TRY(for_each_page(*store_, staged(keys::entries(group)),
                    [&](const std::vector<kv::Entry>& page) -> Result<> {
                      kv::Changes changes = {{staging_key(group), staging->SerializeAsString()}};
                      for (const kv::Entry& entry : page) {
                        TRY(replace(entry.key.substr(staged("").size()),
                                    TRY(parse<pb::LedgerEntry>(entry.value)), changes));
                        changes[entry.key] = std::nullopt;
                      }
                      return store_->commit(changes);
                    }));
  return store_->commit({{staging_key(group), std::nullopt}});
}

Result<> LedgerReplica::erase_unstaged(uint32_t group) {
  return for_each_page(*store_, keys::entries(group),
                       [&](const std::vector<kv::Entry>& page) -> Result<> {
                         kv::Changes changes;
                         for (const kv::Entry& old : page) {
                           if (!TRY(store_->get(staged(old.key)))) TRY(erase(old.key, changes));
                         }
                         return changes.empty() ? Result<>() : store_->commit(changes);
                       });
}

// Erases tombstones that the controller has purged. Each update erases only a limited number, so
// that a purge never delays a commit for long.
Result<> LedgerReplica::purge(const pb::Cursor& cursor, kv::Changes& changes) const {
  if (cursor.purged_through() == 0) return {};
  const std::string prefix = tombstones_prefix(cursor.group());
  for (const kv::Entry& index : TRY(store_->scan(prefix, "", purged_per_update))) {
    if (kv::decode_key_number(index.key) <= cursor.purged_through())
      TRY(erase(index.value, changes));
  }
  return {};
}

Result<> LedgerReplica::replace(const std::string& key, const pb::LedgerEntry& entry,
                                kv::Changes& changes) const {
  TRY(erase(key, changes));
  changes[key] = entry.SerializeAsString();
  for (const std::string& index : index_keys(entry)) changes[index] = key;
  if (removed_basis(entry) == 0) return {};
  // If this update also carries the basis, a later put has added it again.
  const std::string basis_key = keys::basis(entry.write().group(), removed_basis(entry));
  const auto basis = TRY(load<pb::LedgerEntry>(*store_, basis_key));
  if (basis && basis->sequence() < entry.sequence()) changes.try_emplace(basis_key, std::nullopt);
  return {};
}

Result<> LedgerReplica::erase(const std::string& key, kv::Changes& changes) const {
  const auto old = TRY(load<pb::LedgerEntry>(*store_, key));
  if (!old) return {};
  changes[key] = std::nullopt;
  for (const std::string& index : index_keys(*old)) changes[index] = std::nullopt;
  return {};
}

Result<> LedgerReplica::erase_group_page(const pb::Cursor& retirement) {
  const uint32_t group = retirement.group();
  TRY(erase_all(*store_, staging_key(group)));
  TRY(erase_all(*store_, staged(keys::entries(group))));
  kv::Changes changes;
  for (const kv::Entry& entry : TRY(store_->scan(keys::entries(group), "", limits::page_entries)))
    TRY(erase(entry.key, changes));
  // A replica that is partly erased must be neither recovered from nor resumed.
  std::optional<pb::Cursor> cursor = TRY(load<pb::Cursor>(*store_, cursor_key(group)));
  if (changes.empty() || !cursor) {
    changes[cursor_key(group)] = std::nullopt;
  } else {
    cursor->set_partial(true);
    cursor->set_sequence(0);
    changes[cursor_key(group)] = cursor->SerializeAsString();
  }
  changes[retirement_key] = retirement.SerializeAsString();
  return store_->commit(changes);
}

Result<bool> LedgerReplica::is_deleted(uint32_t group, const Id& write) const {
  for (const std::string& key : {staged(keys::write(group, write)), keys::write(group, write)}) {
    const auto entry = TRY(load<pb::LedgerEntry>(*store_, key));
    if (entry && entry->write().deleted()) return true;
  }
  return false;
}

Result<pb::LedgerPage> LedgerReplica::read(const pb::ReadLedger& request) {
  TRY(finish_staged(request.group()));
  pb::LedgerPage page;
  size_t bytes = 0;
  for (std::string after = request.after();;) {
    const auto entries = TRY(store_->scan(keys::entries(request.group()), after, entries_per_scan));
    for (const kv::Entry& entry : entries) {
      *page.add_entries() = TRY(parse<pb::LedgerEntry>(entry.value));
      bytes += entry.value.size();
      if (bytes >= limits::ledger_page_bytes) return page;
    }
    if (entries.size() < entries_per_scan) return page;
    after = entries.back().key;
  }
}

Result<pb::FoundObjects> LedgerReplica::find(const pb::FindObjects& request) const {
  std::string prefix = name_prefix(request.prefix());
  if (request.exact()) prefix += '\0';
  const std::string after = request.after().empty() ? "" : name_prefix(request.after()) + '\1';
  const std::vector<kv::Entry> page = TRY(store_->scan(prefix, after, limits::page_entries));
  pb::FoundObjects found;
  found.set_more(page.size() == limits::page_entries);
  std::string previous;
  size_t bytes = 0;
  for (const kv::Entry& index : page) {
    const auto entry = TRY(load<pb::LedgerEntry>(*store_, index.value));
    if (!entry || entry->write().object().name() == previous) continue;
    if (bytes >= limits::listing_page_bytes) {
      found.set_more(true);
      break;
    }
    bytes += entry->ByteSizeLong();
    previous = entry->write().object().name();
    *found.add_writes() = entry->write();
  }
  return found;
}

}  // namespace mendcast::node
