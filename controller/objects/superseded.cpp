#include "controller/objects/superseded.h"

namespace mendcast::controller {
namespace {

// Deletes a superseded write, and its parts unless the current version of its name has the same
// ones. That happens when two histories have both completed an upload.
Result<> delete_old_version(Transaction& change, const pb::Write& old) {
  const std::optional<UploadKey> upload = owned_upload(old.object());
  const auto current =
      upload ? TRY(load_named(change, old.object().name())) : std::optional<pb::Write>();
  // A superseded upload record owns no parts. They belong to its copy, or to the manifest.
  const bool keeps_parts = parse_as<UploadKey>(old.object().name()) ||
                           (current && owned_upload(current->object()) == upload);
  return keeps_parts ? change.delete_without_parts(old, false) : change.delete_write(old, false);
}

}  // namespace

Result<> delete_superseded(Catalog& catalog, const IsDurable& is_durable, ReadLeases& readers) {
  std::vector<std::string> due;  // the keys of writes
  for (std::string after; due.empty();) {
    const std::vector<kv::Entry> page =
        TRY(catalog.store().scan(keys::superseded, after, limits::page_entries));
    if (page.empty()) return {};
    after = page.back().key;
    for (const kv::Entry& entry : page) {
      const auto successor = TRY(parse<pb::Cursor>(entry.value));
      if (!is_durable(successor.group(), successor.sequence())) continue;
      std::string key = entry.key.substr(keys::superseded.size());
      const auto old = TRY(load_write(catalog.store(), key));
      if (!old || readers.release(*old, successor.sequence())) due.push_back(std::move(key));
    }
  }
  return catalog.update([&](Transaction& change) -> Result<> {
    for (const std::string& key : due) {
      if (const auto old = TRY(load_write(change, key))) TRY(delete_old_version(change, *old));
      change.erase(keys::superseded + key);
    }
    return {};
  });
}

}  // namespace mendcast::controller
