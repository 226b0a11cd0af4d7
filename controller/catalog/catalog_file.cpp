#include "controller/catalog/catalog_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/log.h"
#include "common/base/units.h"
#include "common/io/wait.h"

namespace mendcast::controller {
namespace {

// Longer than a tick of the clock from which Linux takes the times of files.
constexpr Duration file_time_tick = 20ms;

Result<struct statx> examine(const File& file) {
  struct statx status{};
  if (statx(file.fd(), "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME | STATX_CTIME, &status) != 0)
    return os_error("examine", file.path());
  return status;
}

std::string format_mark(uint64_t inode, const statx_timestamp& time) {
  return fmt::format("{} {}.{}", inode, time.tv_sec, time.tv_nsec);
}

// Returns when the stamp file was created, which is a time that no copy can keep. If the file
// system does not record that, the change time of a file that is never changed stands in for it.
Result<statx_timestamp> creation_time(const File& stamp) {
  const struct statx status = TRY(examine(stamp));
  if (status.stx_btime.tv_sec != 0) return status.stx_btime;
  const File marker = TRY(File::open(stamp.path() + ".created", O_RDONLY | O_CREAT));
  return TRY(examine(marker)).stx_ctime;
}

// Compares only the times. Some file systems number their files anew at each mount, and others give
// a restored file the number of the deleted original.
bool is_same_stamp(std::string_view stored, std::string_view current) {
  return stored.ends_with(current.substr(current.find(' ')));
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
  const uint64_t inode = TRY(examine(stamp)).stx_ino;
  const std::string mark = format_mark(inode, TRY(creation_time(stamp)));
  TRY(sync_directory(directory));
  std::array<uint8_t, 8> bytes{};
  TRY(stamp.read(bytes));
  const auto stamped_offset = load_le<uint64_t>(bytes.data());
  const pb::Position stored = TRY(load_position(store));

  pb::Position position;
  position.set_offset(std::max(stamped_offset, stored.offset()));
  position.set_mark(mark);
  // A copy must not be made in the same tick as a new stamp file.
  if (!is_same_stamp(stored.mark(), mark)) io::pause_for({}, file_time_tick);
  // A catalog of format 1 has no position, and counts as the original. Where there are no creation
  // times, earlier releases recorded only the inode.
  const bool is_original = stored.offset() >= stamped_offset &&
                           (stored.mark().empty() || is_same_stamp(stored.mark(), mark) ||
                            stored.mark() == format_mark(inode, {}));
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
