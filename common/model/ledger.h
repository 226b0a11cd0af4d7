// The keys of ledger entries, which are the same in the catalog and on the nodes, and typed
// access to the stores that hold them.
#pragma once

#include <functional>

#include "common/base/limits.h"
#include "common/kv/store.h"
#include "common/model/convert.h"

namespace mendcast {

/// Of all writes with one name, the one with the highest stands.
inline std::pair<uint64_t, uint64_t> precedence(const pb::Write& write) {
  return {write.order(), write.moved_at()};
}

namespace keys {
/// Begins the key of every entry of the group's ledger.
std::string entries(uint32_t group);
std::string layout(uint32_t group);
/// The layout is the first entry after this.
std::string before_layout(uint32_t group);
std::string rows(const pb::SlotGeneration& slot_generation);
std::string basis(uint32_t group, uint64_t id);
/// With an empty id, this begins the key of every write of the group.
std::string write(uint32_t group, const Id& id);
/// Empty if the entry is of a kind that this version does not know.
std::string of(uint32_t group, const pb::LedgerEntry& entry);
}  // namespace keys

/// `Source` has kv::Reader's `get`.
template <typename Message, typename Source>
Result<std::optional<Message>> load(Source& source, const std::string& key) {
  const std::optional<std::string> bytes = TRY(source.get(key));
  if (!bytes) return std::optional<Message>();
  return std::optional(TRY(parse<Message>(*bytes)));
}

/// Visits every entry under `prefix`, a page at a time. `visit` may change the store.
Result<> for_each_page(kv::Reader& store, const std::string& prefix,
                       const std::function<Result<>(const std::vector<kv::Entry>&)>& visit);
Result<> for_each(kv::Reader& store, const std::string& prefix,
                  const std::function<Result<>(const kv::Entry&)>& visit);

/// Erases every entry under `prefix` that `keep` does not want, with a commit for each page.
Result<> erase_all(kv::Store& store, const std::string& prefix,
                   const std::function<bool(const std::string& key)>& keep = {});

}  // namespace mendcast
