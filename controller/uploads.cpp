#include "controller/uploads.h"

#include "common/base/log.h"
#include "common/base/units.h"
#include "controller/objects.h"

namespace mendcast::controller {

Result<> admit_to_upload(Transaction& change, const pb::Write& write) {
  const std::string upload = upload_behind(write.object());
  if (upload.empty()) return {};
  const pb::Write record = TRY(find_upload(change, upload));
  if (record.group() != write.group())
    return fail(ErrorKind::invalid, "a part must go to the group of its upload");
  if (!write.object().has_assembly()) return {};

  std::vector<pb::Object> parts;
  for (const pb::Write& part : TRY(change.parts_of(upload))) parts.push_back(part.object());
  if (parts.empty() ||
      assemble(upload, parts).SerializeAsString() != write.object().assembly().SerializeAsString())
    return fail(ErrorKind::conflict,
                "a part was uploaded during the completion; complete the upload again");
  return change.bury_alone(record, true);
}

// Times of writing come from the writers' clocks, which may be wrong. So an upload must also have
// stayed as it was from one sweep to the next.
Result<> UploadReaper::sweep(Duration elapsed) {
  const std::optional<Duration>& expiry = context_.settings.upload_expiry;
  since_sweep_ += elapsed;
  if (!expiry || since_sweep_ < std::min<Duration>(*expiry, 1h)) return {};
  since_sweep_ = {};

  kv::Store& store = context_.catalog.store();
  const std::map<std::string, int64_t> before = std::exchange(last_seen_active_, {});
  return for_each(store, keys::names + upload_record(""), [&](const kv::Entry& entry) -> Result<> {
    const std::optional<pb::Write> record = TRY(load_write(store, entry.value));
    if (!record) return {};
    const std::string upload = upload_held_by(record->object());
    int64_t& active = last_seen_active_[upload] = record->object().modified_unix_ms();
    for (const pb::Write& part : TRY(load_parts(store, upload)))
      active = std::max(active, part.object().modified_unix_ms());
    if (!before.contains(upload) || before.at(upload) != active ||
        unix_milliseconds() - active < *expiry / 1ms)
      return {};
    if (remove_objects(context_, {record->object().name()}))
      log::info("the upload {} was abandoned, and is aborted", upload);
    return {};
  });
}

}  // namespace mendcast::controller
