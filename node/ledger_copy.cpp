#include "node/ledger_copy.h"

#include <cstdio>

#include "common/base/log.h"

namespace mendcast::node {
namespace {

constexpr size_t purged_per_feed = 512;

// Besides the entries themselves, the store has these keys.
const std::string cluster_key = "id";
const std::string cursors_prefix = "c";
std::string cursor_key(uint32_t group) { return cursors_prefix + kv::number_key(group); }
std::string tombstones_prefix(uint32_t group) { return "t" + kv::number_key(group); }
std::string name_prefix(const std::string& name) { return "n" + name; }

// The index entries that point at a write: by name and order, and for a tombstone by sequence.
std::vector<std::string> index_keys(const pb::LedgerEntry& entry) {
  const pb::Write& write = entry.write();
  std::vector<std::string> found;
  if (const std::string& name = write.object().name(); !name.empty()) {
    found.push_back(name_prefix(name) + '\0' + kv::number_key(~write.order()));  // newest first
  }
  if (write.deleted())
    found.push_back(tombstones_prefix(write.group()) + kv::number_key(entry.sequence()));
  return found;
}

Result<std::unique_ptr<kv::Store>> open_verified(const std::string& path) {
  std::unique_ptr<kv::Store> store = TRY(kv::open_sqlite(path));
  TRY(for_each(*store, "", [](const kv::Entry&) { return Result<>(); }));
  return store;
}

}  // namespace

Result<LedgerCopy> LedgerCopy::open(const std::string& directory) {
  const std::string path = directory + "/ledger.db";
  Result<std::unique_ptr<kv::Store>> store = open_verified(path);
  if (store) return LedgerCopy(*std::move(store));
  if (store.error().kind != ErrorKind::corrupt) return store.error();
  log::warn("{}; setting it aside, as the controller will send a new copy", store.error().message);
  for (const char* suffix : {"-wal", "-shm", ""}) {
    std::rename((path + suffix).c_str(), (path + ".damaged" + suffix).c_str());
  }
  return LedgerCopy(TRY(open_verified(path)));
}

Result<Id> LedgerCopy::cluster() const { return TRY(store_->get(cluster_key)).value_or(""); }

Result<std::vector<pb::Cursor>> LedgerCopy::cursors() const {
  std::vector<pb::Cursor> all;
  TRY(for_each(*store_, cursors_prefix, [&](const kv::Entry& entry) -> Result<> {
    all.push_back(TRY(parse<pb::Cursor>(entry.value)));
    return {};
  }));
  return all;
}

Result<> LedgerCopy::check(const pb::Feed& feed) const {
  if (const Id own = TRY(cluster()); !own.empty() && own != feed.cluster()) {
    return fail(ErrorKind::conflict, "this node holds another cluster's data");
  }
  const auto cursor = TRY(load<pb::Cursor>(*store_, cursor_key(feed.cursor().group())));
  if (feed.after() > (cursor ? cursor->sequence() : 0)) {
    return fail(ErrorKind::conflict, "the feed leaves a gap in this node's ledger");
  }
  // A feed that was held up on its way must not undo the one that was sent in its place.
  if (cursor && cursor->epoch() >= feed.cursor().epoch() &&
      cursor->purged_through() >= feed.cursor().purged_through() &&
      cursor->sequence() > feed.cursor().sequence()) {
    return fail(ErrorKind::conflict, "the feed is behind this node's ledger");
  }
  return {};
}

Result<> LedgerCopy::apply(const pb::Feed& feed) {
  const uint32_t group = feed.cursor().group();
  kv::Changes changes;
  if (feed.after() == 0) {
    TRY(for_each(*store_, keys::entries(group),
                 [&](const kv::Entry& old) { return erase(old.key, changes); }));
  }
  if (feed.cursor().purged_through() > 0) {
    const std::string last =
        tombstones_prefix(group) + kv::number_key(feed.cursor().purged_through());
    // A page with every feed, so that a purge never holds up a commit for long.
    for (const kv::Entry& index :
         TRY(store_->scan(tombstones_prefix(group), "", purged_per_feed))) {
      if (index.key <= last) TRY(erase(index.value, changes));
    }
  }
  for (const pb::LedgerEntry& entry : feed.entries()) {
    const std::string key = keys::of(group, entry);
    if (key.empty()) return fail(ErrorKind::conflict, "the controller is newer; upgrade this node");
    TRY(erase(key, changes));
    changes[key] = entry.SerializeAsString();
    for (const std::string& index : index_keys(entry)) changes[index] = key;
  }
  changes[cluster_key] = feed.cluster();
  changes[cursor_key(group)] = feed.cursor().SerializeAsString();
  return store_->commit(changes);
}

Result<> LedgerCopy::erase(const std::string& key, kv::Changes& changes) const {
  const auto old = TRY(load<pb::LedgerEntry>(*store_, key));
  if (!old) return {};
  changes[key] = std::nullopt;
  for (const std::string& index : index_keys(*old)) changes[index] = std::nullopt;
  return {};
}

Result<bool> LedgerCopy::is_deleted(uint32_t group, const Id& write) const {
  const auto entry = TRY(load<pb::LedgerEntry>(*store_, keys::write(group, write)));
  return entry && entry->write().deleted();
}

Result<pb::LedgerPage> LedgerCopy::read(const pb::ReadLedger& request) const {
  pb::LedgerPage page;
  for (const kv::Entry& entry :
       TRY(store_->scan(keys::entries(request.group()), request.after(), limits::page_entries))) {
    *page.add_entries() = TRY(parse<pb::LedgerEntry>(entry.value));
  }
  return page;
}

Result<pb::FoundObjects> LedgerCopy::find(const pb::FindObjects& request) const {
  std::string prefix = name_prefix(request.prefix());
  if (request.exact()) prefix += '\0';
  const std::string after = request.after().empty() ? "" : name_prefix(request.after()) + '\1';
  const std::vector<kv::Entry> page = TRY(store_->scan(prefix, after, limits::page_entries));
  pb::FoundObjects found;
  found.set_more(page.size() == limits::page_entries);
  std::string previous;
  for (const kv::Entry& index : page) {
    const auto entry = TRY(load<pb::LedgerEntry>(*store_, index.value));
    if (!entry || entry->write().object().name() == previous) continue;
    previous = entry->write().object().name();
    *found.add_writes() = entry->write();
  }
  return found;
}

}  // namespace mendcast::node
