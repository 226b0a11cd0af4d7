#include "common/model/ledger.h"

namespace mendcast {
namespace keys {

// These keys are stored on disk, so they must never change.
std::string entries(uint32_t group) { return "e" + kv::encode_key_number(group); }
std::string layout(uint32_t group) { return entries(group) + "l"; }
std::string before_layout(uint32_t group) { return entries(group) + "k"; }
std::string write(uint32_t group, const Id& id) { return entries(group) + "w" + id; }
std::string bases(uint32_t group) { return entries(group) + "b"; }
std::string basis(uint32_t group, uint64_t id) { return bases(group) + kv::encode_key_number(id); }

std::string rows(const pb::SlotGeneration& slot_generation) {
  return entries(slot_generation.group()) + "r" + kv::encode_key_number(slot_generation.slot()) +
         kv::encode_key_number(slot_generation.generation());
}

std::string of(uint32_t group, const pb::LedgerEntry& entry) {
  if (entry.has_layout()) return layout(group);
  if (entry.has_rows()) return rows(entry.rows().slot_generation());
  if (entry.has_basis()) return basis(group, entry.basis().id());
  if (entry.has_write()) return write(group, entry.write().id());
  return {};
}

}  // namespace keys

Result<> for_each_page(kv::Reader& store, const std::string& prefix,
                       const std::function<Result<>(const std::vector<kv::Entry>&)>& visit) {
  for (std::string after;;) {
    const std::vector<kv::Entry> page = TRY(store.scan(prefix, after, limits::page_entries));
    if (!page.empty()) TRY(visit(page));
    if (page.size() < limits::page_entries) return {};
    after = page.back().key;
  }
}

Result<> for_each(kv::Reader& store, const std::string& prefix,
                  const std::function<Result<>(const kv::Entry&)>& visit) {
  return for_each_page(store, prefix, [&](const std::vector<kv::Entry>& page) -> Result<> {
    for (const kv::Entry& entry : page) TRY(visit(entry));
    return {};
  });
}

Result<> erase_all(kv::Store& store, const std::string& prefix,
                   const std::function<bool(const std::string& key)>& keep) {
  return for_each_page(store, prefix, [&](const std::vector<kv::Entry>& page) {
    kv::Changes changes;
    for (const kv::Entry& entry : page) {
      if (!keep || !keep(entry.key)) changes[entry.key] = std::nullopt;
    }
    return changes.empty() ? Result<>() : store.commit(changes);
  });
}

}  // namespace mendcast
