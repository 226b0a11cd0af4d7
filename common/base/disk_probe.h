// Proves, again and again, that a daemon's directory takes a synced write. It has a thread of its
// own, so that a disk which hangs holds up nobody who asks.
#pragma once

#include <atomic>
#include <thread>

#include "common/base/file.h"
#include "common/base/guarded.h"
#include "common/base/limits.h"

namespace mendcast {

/// What a disk can take before only its reserve is left, or what something needs of that.
struct DiskSpace {
  uint64_t bytes = 0;
  uint64_t files = 0;

  bool holds(const DiskSpace& need) const { return bytes >= need.bytes && files >= need.files; }
};

/// Any thread may call.
class DiskProbe {
 public:
  /// The first probe is made here. Each begins with `precondition`, whose error is then its own.
  explicit DiskProbe(std::string directory, std::function<Result<>()> precondition = {});

  /// The error gives the cause and the remedy. A disk that is only full has none, and no room.
  Result<> verdict() const;
  /// Whether the directory has been swapped or rolled back, so that open files are not its own.
  bool was_replaced() const { return replaced_; }

  DiskSpace free_space() const { return free_space_.copy(); }
  /// Brings `free_space` up to date. This one may wait for the disk.
  void measure_free_space();

 private:
  void probe();
  Result<> write_count();

  const std::string directory_;
  const std::function<Result<>()> precondition_;
  std::optional<std::pair<dev_t, ino_t>> file_;
  uint64_t synced_count_ = 0;
  std::atomic<bool> replaced_ = false;
  std::atomic<bool> over_quota_ = false;
  std::atomic<Time> busy_since_ = Time::max();
  Guarded<Result<>> verdict_;
  Guarded<DiskSpace> free_space_;
  std::jthread thread_;
};

}  // namespace mendcast
