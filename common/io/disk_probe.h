// Monitors the health and free space of a daemon's data directory by writing and syncing a small
// file at regular intervals. The probe has its own thread, so a hung disk does not block callers.
#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <thread>

#include "common/base/file.h"
#include "common/base/guarded.h"
#include "common/base/limits.h"

namespace mendcast {

/// An amount of disk space, in bytes and inodes. It describes either what is free on a disk,
/// excluding the reserve, or what an operation needs.
struct DiskSpace {
  uint64_t bytes = 0;
  uint64_t files = 0;

  /// Returns true if `need` fits in this space.
  bool holds(const DiskSpace& need) const { return bytes >= need.bytes && files >= need.files; }
  /// The number of files saturates, because UINT64_MAX stands for a disk without an inode limit.
  DiskSpace& operator+=(const DiskSpace& more) {
    bytes += more.bytes;
    files += std::min(more.files, UINT64_MAX - files);
    return *this;
  }
};

/// Thread-safe.
class DiskProbe {
 public:
  /// Runs the first probe before returning. Every probe starts by calling `precondition`, and fails
  /// with its error if it returns one. `on_change` is called when the disk becomes healthy or
  /// unhealthy.
  explicit DiskProbe(
      std::string directory, std::function<Result<>()> precondition = {},
      std::function<void()> on_change = [] {});

  /// Makes the probes of a healthy disk this much rarer, for as long as nothing is written to it.
  void set_idle_pause(Duration pause) const;
  /// Call it before writing to the disk, and after a failure. If the last probe was long ago, it
  /// waits for a new one.
  void note_use() const;

  /// Returns an error, with the cause and the remedy, if the disk is unhealthy. A full disk is not
  /// an error: it is reported as having no free space.
  Result<> health() const;
  /// Returns true if the directory was swapped or rolled back while the daemon ran. Files that are
  /// already open may then no longer belong to it.
  bool was_replaced() const { return replaced_; }

  /// Returns the most recent measurement, without touching the disk.
  DiskSpace free_space() const { return free_space_.copy(); }
  /// Refreshes the value that `free_space` returns. It may block on the disk.
  void measure_free_space();

 private:
  void rest(std::stop_token stop);
  void probe();
  Result<> increment_counter();

  const std::string directory_;
  const std::function<Result<>()> precondition_;
  // The random number that this process has written into the probe file.
  std::optional<std::pair<uint64_t, uint64_t>> token_;
  uint64_t synced_count_ = 0;
  std::atomic<bool> replaced_ = false;
  std::atomic<bool> over_quota_ = false;
  std::atomic<Time> busy_since_ = Time::max();  // Time::max() while the thread is idle.
  Guarded<Result<>> health_;
  Guarded<DiskSpace> free_space_;
  mutable std::mutex mutex_;  // It protects the next three members.
  mutable Duration idle_pause_{};
  mutable bool is_in_use_ = false;
  bool is_stale_ = false;  // The thread is resting, or is making its first probe after that.
  mutable std::condition_variable_any changed_;
  std::jthread thread_;
};

}  // namespace mendcast
