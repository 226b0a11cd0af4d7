// Reads writes, uploads and layouts from the catalog's store.
#pragma once

#include "common/model/multipart.h"
#include "common/model/versions.h"
#include "controller/catalog/keys.h"
#include "controller/catalog/state.h"

namespace mendcast::controller {

/// Reads the write stored under `key`, or returns std::nullopt if it is deleted or unknown.
/// `Source` is a kv::Reader or a Transaction.
template <typename Source>
Result<std::optional<pb::Write>> load_write(Source& source, const std::string& key) {
  std::optional<pb::LedgerEntry> entry = TRY(load<pb::LedgerEntry>(source, key));
  if (!entry || entry->write().deleted()) return std::optional<pb::Write>();
  return std::optional(std::move(*entry->mutable_write()));
}

/// Reads the write that has the stored name `name`, or returns std::nullopt if there is none.
template <typename Source>
Result<std::optional<pb::Write>> load_named(Source& source, const std::string& name) {
  const std::optional<std::string> key = TRY(source.get(keys::names + name));
  return key ? load_write(source, *key) : std::optional<pb::Write>();
}

/// Returns true if a write that was superseded at or before `sequence` has not been deleted yet.
Result<bool> has_superseded_through(kv::Reader& store, uint64_t sequence);

/// Reads the parts of a multipart upload, in order of part number.
Result<std::vector<pb::Write>> load_parts(kv::Reader& store, const UploadKey& upload);
/// Returns the Assembly that describes the upload's current parts. It is empty if there are no
/// parts.
Result<pb::Assembly> assembly_of(kv::Reader& store, const UploadKey& upload);

/// Reads the generator rows of a slot generation from its group's ledger.
template <typename Source>
Result<Matrix> load_rows(Source& source, const Code& code,
                         const pb::SlotGeneration& slot_generation) {
  const auto entry = TRY(load<pb::LedgerEntry>(source, keys::rows(slot_generation)));
  return read_matrix(entry ? entry->rows().rows() : "", code.rows(), code.columns());
}

/// Fills in a group's layout, code and generator from its ledger.
template <typename Source>
Result<> load_layout(Source& source, Group& group) {
  const auto entry = TRY(load<pb::LedgerEntry>(source, keys::layout(group.id)));
  if (!entry || entry->layout().slots_size() != static_cast<int>(entry->layout().code().n())) {
    return fail(ErrorKind::corrupt, "group {} has no layout", group.id);
  }
  group.layout = entry->layout();
  group.layout_sequence = entry->sequence();
  group.code = TRY(read_code(group.layout.code()));
  group.generator.clear();
  for (int slot = 0; slot < group.code.n; ++slot) {
    group.generator.push_back(
        TRY(load_rows(source, group.code, group.slot_generation(group.current(slot)))));
  }
  return {};
}

}  // namespace mendcast::controller
