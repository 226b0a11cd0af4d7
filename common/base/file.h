// File and directory operations that return errors as values and state what they make durable.
#pragma once

#include <sys/types.h>

#include <functional>
#include <string>
#include <utility>

#include "common/base/bytes.h"
#include "mendcast/result.h"

namespace mendcast {

/// Owns a file descriptor.
class Fd {
 public:
  explicit Fd(int fd = -1) : fd_(fd) {}
  Fd(Fd&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Fd& operator=(Fd&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Fd();

  int get() const { return fd_; }
  explicit operator bool() const { return fd_ >= 0; }

 private:
  int fd_;
};

/// An open file. It remembers its path so that error messages can include it.
class File {
 public:
  File(Fd fd, std::string path) : fd_(std::move(fd)), path_(std::move(path)) {}
  /// Opens `path` with the given open(2) flags, plus O_CLOEXEC.
  static Result<File> open(const std::string& path, int flags, mode_t mode = 0600);

  /// Reads until `into` is full or the file ends. Returns the number of bytes read.
  Result<size_t> read(ByteSpan into) const;
  /// Fills `into` with the bytes at `offset`. Fails with ErrorKind::corrupt if the file is too
  /// short.
  Result<> read_at(uint64_t offset, ByteSpan into) const;
  /// Writes all of `bytes`. They are not durable until the file is synced.
  Result<> write(ByteView bytes) const;
  Result<uint64_t> size() const;
  /// Asks the kernel to prefetch this range into the page cache. If `bytes` is 0, the range extends
  /// to the end of the file.
  void start_reading(uint64_t offset, size_t bytes) const;
  /// Asks the kernel to start writing dirty pages, so that a later `sync` has little to wait for.
  void start_writeback() const;
  Result<> sync() const;
  /// Returns true if `sync_file_system` is as reliable here as syncing each file, including in how
  /// it reports errors.
  bool can_sync_file_system() const;
  /// Syncs the whole file system that contains this file. Fails if any write to that file system
  /// has failed since this file was opened.
  Result<> sync_file_system() const;

  int fd() const { return fd_.get(); }
  const std::string& path() const { return path_; }

 private:
  Fd fd_;
  std::string path_;
};

/// Returns the contents of a file. Fails if it is larger than `max_bytes`.
Result<std::string> read_file(const std::string& path, size_t max_bytes);

/// Replaces the contents of `path` atomically and durably. After a crash, the file has either the
/// old contents or the new.
Result<> replace_file(const std::string& path, std::string_view contents, mode_t mode = 0600);

/// Makes the creation, renaming and removal of the directory's entries durable.
Result<> sync_directory(const std::string& path);

/// Creates the directory `path` and any missing parents, durably.
Result<> make_directories(const std::string& path, mode_t mode = 0700);

/// Calls `visit` with the name of each entry except "." and "..", in no particular order.
Result<> list_directory(const std::string& path,
                        const std::function<void(std::string_view)>& visit);

bool exists(const std::string& path);
std::string parent_of(const std::string& path);

/// Creates a daemon's data directory if necessary, and locks it against other daemons. Closing the
/// returned file releases the lock.
Result<File> lock_directory(const std::string& path);

/// Raises this process's limit on file descriptors to the hard limit. Returns the limit now in
/// effect.
size_t raise_descriptor_limit();

}  // namespace mendcast
