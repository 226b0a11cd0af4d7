#include "common/io/disk_probe.h"

#include <fcntl.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/error.h"
#include "common/base/units.h"
#include "common/io/wait.h"

namespace mendcast {
namespace {

constexpr int measures_per_probe = 5;

uint64_t excluding_reserve(uint64_t amount, uint64_t reserve) {
  return amount - std::min(amount, reserve);
}

// Returns true if a small test allocation fails for lack of space. This detects an exhausted quota,
// which statvfs(3) may not report.
bool is_allocation_refused(const std::string& directory) {
  const Result<File> file = File::open(directory, O_WRONLY | O_TMPFILE);
  if (!file) return file.error().kind == ErrorKind::no_space;
  return fallocate(file->fd(), 0, 0, 64 * KiB) != 0 && (errno == ENOSPC || errno == EDQUOT);
}

// Returns true if the counter in `probe_file` is known to be below `count`.
bool has_missed_writes(const File& probe_file, uint64_t count) {
  std::array<uint8_t, 8> bytes{};
  return probe_file.read_at(0, bytes) && load_le<uint64_t>(bytes.data()) < count;
}

}  // namespace

DiskProbe::DiskProbe(std::string directory, std::function<Result<>()> precondition,
                     std::function<void()> on_change)
    : directory_(std::move(directory)), precondition_(std::move(precondition)) {
  probe();
  measure_free_space();
  // A fresh copy of the directory has the right token and counter. If one takes the original's
  // place, the probes stop reaching the file that is held open here.
  Result<File> opened = File::open(directory_ + "/probe", O_RDONLY);
  thread_ = std::jthread(
      [this, original = std::move(opened), notify = std::move(on_change)](std::stop_token stop) {
        for (int tick = 1; io::pause_for(stop, limits::disk_probe_interval / measures_per_probe);
             ++tick) {
          const auto was_healthy = static_cast<bool>(health_.copy());
          if (tick % measures_per_probe == 0 && was_healthy) rest(stop);
          busy_since_ = Clock::now();
          if (tick % measures_per_probe == 0) {
            probe();
            if (original && has_missed_writes(*original, synced_count_)) replaced_ = true;
          }
          measure_free_space();
          busy_since_ = Time::max();
          if (static_cast<bool>(health_.copy()) != was_healthy) notify();
          const std::lock_guard lock(mutex_);
          if (std::exchange(is_stale_, false)) changed_.notify_all();
        }
      });
}

// A disk that is full, or has been used since the last probe, gets no rest.
void DiskProbe::rest(std::stop_token stop) {
  std::unique_lock lock(mutex_);
  if (std::exchange(is_in_use_, false) || idle_pause_ == Duration() || replaced_ ||
      free_space().bytes < limits::full_disk_threshold_bytes)
    return;
  is_stale_ = true;
  changed_.wait_for(lock, std::move(stop), Duration(idle_pause_),
                    [&] { return is_in_use_ || idle_pause_ == Duration(); });
}

void DiskProbe::set_idle_pause(Duration pause) const {
  const std::lock_guard lock(mutex_);
  if (std::exchange(idle_pause_, pause) > pause) changed_.notify_all();
}

void DiskProbe::note_use() const {
  std::unique_lock lock(mutex_);
  is_in_use_ = true;
  if (!is_stale_ || !health()) return;
  changed_.notify_all();
  changed_.wait_for(lock, limits::disk_timeout, [&] { return !is_stale_; });
}

Result<> DiskProbe::health() const {
  if (busy_since_.load() > Clock::now() - limits::disk_timeout) return health_.copy();
  return fail(ErrorKind::io,
              "its disk hangs: a write has taken over {}; unfreeze, repair or replace the disk",
              format_duration(limits::disk_timeout));
}

void DiskProbe::probe() {
  if (const Result<> met = precondition_ ? precondition_() : Result<>(); !met)
    return health_.set(met);
  const Result<> written = replaced_ ? Result<>() : increment_counter();
  const bool is_full = !written && written.error().kind == ErrorKind::no_space;
  over_quota_ = is_full || is_allocation_refused(directory_);
  if (replaced_) {
    health_.set(fail(ErrorKind::io,
                     "its data directory was swapped or rolled back while it ran; restart it"));
  } else if (!written && !is_full) {
    health_.set(fail(ErrorKind::io, "its disk takes no writes ({}); repair or replace the disk",
                     written.error().message));
  } else {
    health_.set({});
  }
}

// Increments the counter in the probe file, and syncs it. A counter that has gone backwards shows
// that the directory was rolled back to a snapshot. The file is recognised by a random token after
// the counter, because some file systems give a file a new inode number whenever they load it.
Result<> DiskProbe::increment_counter() {
  Result<File> opened = File::open(directory_ + "/probe", O_RDWR | (token_ ? 0 : O_CREAT));
  replaced_ = !opened && opened.error().kind == ErrorKind::not_found;
  const File file = TRY(std::move(opened));
  std::array<uint8_t, 24> bytes{};
  TRY(file.read(bytes));
  if (!token_) std::ranges::copy(random_bytes(16), &bytes[8]);
  const auto count = load_le<uint64_t>(bytes.data());
  const std::pair token(load_le<uint64_t>(&bytes[8]), load_le<uint64_t>(&bytes[16]));
  replaced_ = token_.value_or(token) != token || count < synced_count_;
  if (replaced_) return {};

  store_le(bytes.data(), count + 1);
  if (pwrite(file.fd(), bytes.data(), bytes.size(), 0) < 0) return os_error("write", file.path());
  TRY(file.sync());
  synced_count_ = count + 1;
  token_ = token;
  return {};
}

void DiskProbe::measure_free_space() {
  struct statvfs disk{};
  if (statvfs(directory_.c_str(), &disk) != 0) return free_space_.set({});
  // Some file systems have no inode limit, and report a total of zero.
  const uint64_t files =
      disk.f_files == 0 ? UINT64_MAX : excluding_reserve(disk.f_favail, limits::disk_reserve_files);
  const uint64_t bytes =
      excluding_reserve(disk.f_bavail * disk.f_frsize, limits::disk_reserve_bytes);
  free_space_.set({over_quota_ || files == 0 ? 0 : bytes, files});
}

}  // namespace mendcast
