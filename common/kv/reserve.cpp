#include "common/kv/reserve.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>

#include "common/base/file.h"

namespace mendcast::kv {
namespace {

// Space is released in small steps, because whatever filled the disk may take any that is left
// over.
constexpr off_t release_bytes = 128 * KiB;
constexpr Duration replenish_interval = 1s;

}  // namespace

bool Reserve::release() {
  next_replenish_ = {};
  struct stat status{};
  return stat(path_.c_str(), &status) == 0 && status.st_size > 0 &&
         truncate(path_.c_str(), std::max<off_t>(status.st_size - release_bytes, 0)) == 0;
}

void Reserve::replenish() {
  if (Clock::now() < next_replenish_) return;
  next_replenish_ = Clock::now() + replenish_interval;
  struct statvfs disk{};
  if (statvfs(parent_of(path_).c_str(), &disk) != 0 ||
      disk.f_bavail * disk.f_frsize < 2 * limits::database_reserve_bytes)
    return;
  const Result<File> file = File::open(path_, O_WRONLY | O_CREAT);
  if (file && posix_fallocate(file->fd(), 0, limits::database_reserve_bytes) == 0)
    next_replenish_ = Time::max();
}

}  // namespace mendcast::kv
