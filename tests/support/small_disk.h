// A small in-memory file system, for tests in which a daemon's disk fills up.
#pragma once

#include <sys/mount.h>

#include <filesystem>

#include "tests/support/shell.h"

namespace mendcast {

/// Mounts a tmpfs on `path` until this object is destroyed. `options` are tmpfs mount options.
class SmallDisk {
 public:
  SmallDisk(std::string path, const std::string& options) : path_(std::move(path)) {
    std::filesystem::create_directories(path_);
    output_of({"mount", "-t", "tmpfs", "-o", options, "tmpfs", path_});
  }
  SmallDisk(const SmallDisk&) = delete;
  SmallDisk& operator=(const SmallDisk&) = delete;
  ~SmallDisk() { umount2(path_.c_str(), MNT_DETACH); }

  /// Uses up all free space, as another program on the same disk might.
  void fill() const {
    run({"dd", "if=/dev/zero", "of=" + filler(), "bs=64k", "oflag=append", "conv=notrunc"});
  }
  /// Releases the space that fill() took.
  void free() const { std::filesystem::remove(filler()); }

 private:
  std::string filler() const { return path_ + "/someone-elses"; }

  std::string path_;
};

}  // namespace mendcast
