#include "controller/catalog/catalog_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/log.h"
#include "common/base/units.h"

namespace mendcast::controller {
namespace {

// Returns a string that identifies this file and no copy of it. Inode numbers are reused, so the
// creation time is included.
Result<std::string> identity_of(const File& file) {
  struct statx status{};
  if (statx(file.fd(), "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &status) != 0)
    return os_error("examine", file.path());
  return fmt::format("{} {}.{}", status.stx_ino, status.stx_btime.tv_sec, status.stx_btime.tv_nsec);
}

}  // namespace

Result<> set_catalog_aside(const std::string& directory) {
  const std::string path = catalog_path(directory);
  if (!exists(path)) {
    kv::remove_sqlite(path);
    return {};
  }
  const std::string kept = fmt::format("{}.before-{}", path, unix_milliseconds());
  TRY(kv::move_sqlite(path, kept));
  log::info("the old catalog is kept as {}", kept);
  return {};
}

Result<pb::Position> load_position(kv::Reader& store) {
  return TRY(load<pb::Position>(store, keys::position)).value_or(pb::Position());
}

Result<std::unique_ptr<StampedStore>> StampedStore::open(kv::Store& store,
                                                         const std::string& directory) {
  File stamp = TRY(File::open(directory + "/stamp", O_RDWR | O_CREAT));
  TRY(sync_directory(directory));
  std::array<uint8_t, 8> bytes{};
  TRY(stamp.read(bytes));
  const auto stamped_offset = load_le<uint64_t>(bytes.data());
  const pb::Position stored = TRY(load_position(store));

  pb::Position position;
  position.set_offset(std::max(stamped_offset, stored.offset()));
  position.set_mark(TRY(identity_of(stamp)));
  // A catalog of format 1 has no position, and counts as the original.
  const bool is_original = stored.offset() >= stamped_offset &&
                           (stored.mark().empty() || stored.mark() == position.mark());
  auto stamped_store = std::make_unique<StampedStore>(store, std::move(stamp), position);
  if (is_original) return stamped_store;
  if (TRY(load_cluster(store)).sequence() > 0)
    log::warn(
        "the catalog has been restored, copied or taken off etcd, so it cannot be changed until "
        "enough nodes have confirmed it");
  TRY(stamped_store->commit(TRY(assign_new_owner(store))));
  return stamped_store;
}

// The stamp file is not synced. If it lags after a power loss, the catalog still counts as the
// original.
Result<> StampedStore::commit(const kv::Changes& changes) {
  position_.set_offset(position_.offset() + 1);
  TRY(ForwardingStore::commit(with_position(changes, position_)));
  std::array<uint8_t, 8> bytes{};
  store_le(bytes.data(), position_.offset());
  if (pwrite(stamp_.fd(), bytes.data(), bytes.size(), 0) < 0)
    log::debug("{}", os_error("write", stamp_.path()).message);
  return {};
}

}  // namespace mendcast::controller
