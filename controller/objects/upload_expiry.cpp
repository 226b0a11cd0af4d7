#include "controller/objects/upload_expiry.h"

#include "common/base/log.h"
#include "common/base/units.h"
#include "controller/objects/removal.h"

namespace mendcast::controller {

// Modification times may come from a clock that was wrong, such as that of an earlier leader. So an
// upload never expires on its first sighting, and it does expire once it has been seen unchanged
// for long enough, whatever its time says.
Result<> UploadExpiry::sweep(Duration elapsed) {
  since_sweep_ += elapsed;
  if (!expiry_ || since_sweep_ < std::min<Duration>(*expiry_, 1h)) return {};
  const Duration interval = std::exchange(since_sweep_, {});
  // A node that is left out may have recorded the completion of an upload that looks abandoned.
  if (catalog_.state()->has_left_out()) return {};

  kv::Reader& store = catalog_.store();
  const std::map<UploadKey, Sighting> before = std::exchange(last_seen_, {});
  return for_each(store, keys::names + UploadKey::prefix(),
                  [&](const kv::Entry& entry) -> Result<> {
                    const std::optional<pb::Write> record = TRY(load_write(store, entry.value));
                    if (!record) return {};
                    const UploadKey upload = *owned_upload(record->object());
                    if (upload.is_staging()) return {};
                    pb::Write latest = *record;
                    for (pb::Write& part : TRY(load_parts(store, upload))) {
                      if (part.order() > latest.order()) latest = std::move(part);
                    }
                    Sighting& seen = last_seen_[upload] = {latest.order()};
                    if (!before.contains(upload) || before.at(upload).order != seen.order)
                      return {};
                    seen.unchanged_for = before.at(upload).unchanged_for + interval;
                    if (seen.unchanged_for < *expiry_ &&
                        unix_milliseconds() - latest.object().modified_unix_ms() < *expiry_ / 1ms)
                      return {};
                    pb::Remove removal;
                    removal.add_names(record->object().name());
                    if (remove_objects(catalog_, membership_, replicator_, readers_, removal))
                      log::info("aborted the abandoned upload {}", upload.path());
                    return {};
                  });
}

}  // namespace mendcast::controller
