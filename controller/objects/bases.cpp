#include "controller/objects/bases.h"

#include "common/base/crypto.h"

namespace mendcast::controller {
namespace {

// Calls `visit` for the writes that were appended to the group's ledger after `sequence`.
Result<> for_each_write_since(kv::Reader& store, uint32_t group, uint64_t sequence,
                              const std::function<void(const pb::Write&)>& visit) {
  const std::string prefix = keys::sequences(group);
  for (std::string after = prefix + kv::encode_key_number(sequence);;) {
    const std::vector<kv::Entry> page = TRY(store.scan(prefix, after, limits::page_entries));
    if (page.empty()) return {};
    for (const kv::Entry& index : page) {
      if (const auto write = TRY(load_write(store, index.value))) visit(*write);
    }
    after = page.back().key;
  }
}

Result<> remove_from_group(Catalog& catalog, const Group& group) {
  std::set<uint64_t> unused;
  TRY(for_each(catalog.store(), keys::bases(group.id), [&](const kv::Entry& entry) {
    unused.insert(kv::decode_key_number(entry.key));
    return Result<>();
  }));
  if (std::ssize(unused) <= 2 * int64_t{group.code.n}) return {};
  TRY(for_each(catalog.store(), keys::write(group.id, ""), [&](const kv::Entry& entry) -> Result<> {
    const auto stored = TRY(parse<pb::LedgerEntry>(entry.value));
    if (!stored.write().deleted()) unused.erase(stored.write().basis());
    return {};
  }));
  return catalog.update([&](Transaction& change) -> Result<> {
    // The scan ran outside this transaction, so it may have missed the latest puts.
    TRY(for_each_write_since(change.store(), group.id, group.record.sequence(),
                             [&](const pb::Write& write) { unused.erase(write.basis()); }));
    TRY(for_each(change.store(), keys::pending, [&](const kv::Entry& entry) -> Result<> {
      unused.erase(TRY(parse<pb::Write>(entry.value)).basis());
      return {};
    }));
    for (const uint64_t basis : unused) {
      pb::Write tombstone;
      tombstone.set_id(time_ordered_id());
      tombstone.set_group(group.id);
      tombstone.set_deleted(true);
      tombstone.set_basis(basis);
      TRY(change.append(std::move(tombstone)));
    }
    return {};
  });
}

}  // namespace

Result<> remove_unused_bases(Catalog& catalog) {
  const Snapshot state = catalog.state();
  for (const auto& [id, group] : state->groups) TRY(remove_from_group(catalog, group));
  return {};
}

}  // namespace mendcast::controller
