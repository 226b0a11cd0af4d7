// The keys of ledger entries, which are the same in the catalog and in the nodes' ledger replicas,
// and utilities for reading and erasing entries in a key-value store.
#pragma once

#include <functional>
#include <tuple>

#include "common/base/limits.h"
#include "common/kv/store.h"
#include "common/model/convert.h"

namespace mendcast {

/// Returns the order of the put that stored the write's content. Moves and metadata updates keep
/// it.
inline uint64_t put_order(const pb::Write& write) {
  return write.created_order() > 0 ? write.created_order() : write.order();
}

/// Returns a write's sort key. Among writes with the same name, the one with the highest precedence
/// is the current version. The put's order comes first, so that a metadata update in one history
/// cannot override a put or a delete in another.
inline std::tuple<uint64_t, uint64_t, uint64_t> precedence(const pb::Write& write) {
  return {put_order(write), write.moved_at(), write.order()};
}

/// Returns the id of the basis that `entry` removes, or 0 if it is another kind of entry.
inline uint64_t removed_basis(const pb::LedgerEntry& entry) {
  return entry.write().deleted() ? entry.write().basis() : 0;
}

namespace keys {
/// Returns the prefix shared by the keys of all entries in the group's ledger.
std::string entries(uint32_t group);
std::string layout(uint32_t group);
/// Returns a key just before the layout's. A scan that starts after it finds the layout first.
std::string before_layout(uint32_t group);
std::string rows(const pb::SlotGeneration& slot_generation);
std::string bases(uint32_t group);
std::string basis(uint32_t group, uint64_t id);
/// Returns the key of a write. With an empty id, returns the prefix of all the group's writes.
std::string write(uint32_t group, const Id& id);
/// Returns the key of `entry`, or an empty string if this release does not know its kind.
std::string of(uint32_t group, const pb::LedgerEntry& entry);
}  // namespace keys

/// Reads and parses the message stored under `key`, or returns std::nullopt if there is none.
/// `Source` must have a `get` method like that of kv::Reader.
template <typename Message, typename Source>
Result<std::optional<Message>> load(Source& source, const std::string& key) {
  const std::optional<std::string> bytes = TRY(source.get(key));
  if (!bytes) return std::optional<Message>();
  return std::optional(TRY(parse<Message>(*bytes)));
}

/// These visit every entry under `prefix`, reading one page at a time. `visit` may modify the
/// store.
Result<> for_each_page(kv::Reader& store, const std::string& prefix,
                       const std::function<Result<>(const std::vector<kv::Entry>&)>& visit);
Result<> for_each(kv::Reader& store, const std::string& prefix,
                  const std::function<Result<>(const kv::Entry&)>& visit);

/// Erases every entry under `prefix`, except those for which `keep` returns true. Each page is
/// committed separately.
Result<> erase_all(kv::Store& store, const std::string& prefix,
                   const std::function<bool(const std::string& key)>& keep = {});

}  // namespace mendcast
