#include "controller/catalog/records.h"

namespace mendcast::controller {

Result<bool> has_superseded_through(kv::Reader& store, uint64_t sequence) {
  bool is_found = false;
  TRY(for_each(store, keys::superseded, [&](const kv::Entry& entry) -> Result<> {
    is_found |= TRY(parse<pb::Cursor>(entry.value)).sequence() <= sequence;
    return {};
  }));
  return is_found;
}

Result<std::vector<pb::Write>> load_parts(kv::Reader& store, const UploadKey& upload) {
  std::vector<pb::Write> parts;
  for (const kv::Entry& entry :
       TRY(store.scan(keys::names + PartKey::prefix(upload), "", limits::upload_parts))) {
    if (std::optional<pb::Write> part = TRY(load_write(store, entry.value)))
      parts.push_back(*std::move(part));
  }
  return parts;
}

Result<pb::Assembly> assembly_of(kv::Reader& store, const UploadKey& upload) {
  std::vector<pb::Object> parts;
  for (const pb::Write& part : TRY(load_parts(store, upload))) parts.push_back(part.object());
  return parts.empty() ? pb::Assembly() : assemble(upload, parts);
}

}  // namespace mendcast::controller
