// A file system in memory, for a daemon to fill.
#pragma once

#include <sys/mount.h>

#include <filesystem>

#include "tests/support/shell.h"

namespace mendcast {

/// It is mounted on `path` for as long as it lives. `options` are those of tmpfs.
class SmallDisk {
 public:
  SmallDisk(std::string path, const std::string& options) : path_(std::move(path)) {
    std::filesystem::create_directories(path_);
    output_of({"mount", "-t", "tmpfs", "-o", options, "tmpfs", path_});
  }
  SmallDisk(const SmallDisk&) = delete;
  SmallDisk& operator=(const SmallDisk&) = delete;
  ~SmallDisk() { umount2(path_.c_str(), MNT_DETACH); }

  /// To the last byte, as another program might.
  void fill() const {
    run({"dd", "if=/dev/zero", "of=" + filler(), "bs=64k", "oflag=append", "conv=notrunc"});
  }
  void free() const { std::filesystem::remove(filler()); }

 private:
  std::string filler() const { return path_ + "/someone-elses"; }

  std::string path_;
};

}  // namespace mendcast
