#include "controller/objects/upload_expiry.h"

#include "common/base/log.h"
#include "common/base/units.h"
#include "controller/objects/removal.h"

namespace mendcast::controller {

// Modification times come from the clients' clocks, which may be wrong. So an upload expires only
// if it has also stayed unchanged since the previous sweep.
Result<> UploadExpiry::sweep(Duration elapsed) {
  since_sweep_ += elapsed;
  if (!expiry_ || since_sweep_ < std::min<Duration>(*expiry_, 1h)) return {};
  since_sweep_ = {};

  kv::Reader& store = catalog_.store();
  const std::map<UploadKey, int64_t> before = std::exchange(last_seen_active_, {});
  return for_each(
      store, keys::names + UploadKey::prefix(), [&](const kv::Entry& entry) -> Result<> {
        const std::optional<pb::Write> record = TRY(load_write(store, entry.value));
        if (!record) return {};
        const UploadKey upload = *owned_upload(record->object());
        if (upload.is_staging()) return {};
        int64_t& active = last_seen_active_[upload] = record->object().modified_unix_ms();
        for (const pb::Write& part : TRY(load_parts(store, upload)))
          active = std::max(active, part.object().modified_unix_ms());
        if (!before.contains(upload) || before.at(upload) != active ||
            unix_milliseconds() - active < *expiry_ / 1ms)
          return {};
        pb::Remove removal;
        removal.add_names(record->object().name());
        if (remove_objects(catalog_, membership_, replicator_, readers_, removal))
          log::info("aborted the abandoned upload {}", upload.path());
        return {};
      });
}

}  // namespace mendcast::controller
