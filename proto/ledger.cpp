#include "proto/ledger.h"

namespace mendcast {
namespace keys {

std::string entries(uint32_t group) { return "e" + kv::number_key(group); }
std::string layout(uint32_t group) { return entries(group) + "l"; }
std::string write(uint32_t group, const Id& id) { return entries(group) + "w" + id; }
std::string basis(uint32_t group, uint64_t id) { return entries(group) + "b" + kv::number_key(id); }

std::string rows(const pb::Seat& seat) {
  return entries(seat.group()) + "r" + kv::number_key(seat.slot()) +
         kv::number_key(seat.generation());
}

std::string of(uint32_t group, const pb::LedgerEntry& entry) {
  if (entry.has_layout()) return layout(group);
  if (entry.has_rows()) return rows(entry.rows().seat());
  if (entry.has_basis()) return basis(group, entry.basis().id());
  if (entry.has_write()) return write(group, entry.write().id());
  return {};
}

}  // namespace keys

Result<> for_each(kv::Store& store, const std::string& prefix,
                  const std::function<Result<>(const kv::Entry&)>& visit) {
  for (std::string after;;) {
    const std::vector<kv::Entry> page = TRY(store.scan(prefix, after, limits::page_entries));
    for (const kv::Entry& entry : page) TRY(visit(entry));
    if (page.size() < limits::page_entries) return {};
    after = page.back().key;
  }
}

}  // namespace mendcast
