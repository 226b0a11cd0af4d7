// Files and directories, with errors as values and durability spelled out.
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

/// An open file that knows its path, for the sake of its errors.
class File {
 public:
  File(Fd fd, std::string path) : fd_(std::move(fd)), path_(std::move(path)) {}
  /// `flags` are open(2)'s.
  static Result<File> open(const std::string& path, int flags, mode_t mode = 0600);

  /// Fills `into`, unless the file ends first. Gives the count.
  Result<size_t> read(ByteSpan into) const;
  /// Fills `into`. A file that ends first is corrupt.
  Result<> read_at(uint64_t offset, ByteSpan into) const;
  Result<> write(ByteView bytes) const;
  Result<uint64_t> size() const;
  /// Asks the kernel to begin reading just these bytes into its cache. 0 is to the end.
  void start_reading(uint64_t offset, size_t bytes) const;
  /// Asks the kernel to begin writing what is dirty, so that a later sync has little to wait for.
  void start_writeback() const;
  Result<> sync() const;
  /// Whether `sync_file_system` is as sure as a sync of each file, errors included.
  bool can_sync_file_system() const;
  /// Reports any write to it that has failed since this file was opened.
  Result<> sync_file_system() const;

  int fd() const { return fd_.get(); }
  const std::string& path() const { return path_; }

 private:
  Fd fd_;
  std::string path_;
};

Result<std::string> read_file(const std::string& path, size_t max_bytes);

/// After a crash `path` has the old contents or the new; after success, the new.
Result<> replace_file(const std::string& path, std::string_view contents, mode_t mode = 0600);

Result<> sync_directory(const std::string& path);

/// Makes `path` and its missing parents, durably.
Result<> make_directories(const std::string& path, mode_t mode = 0700);

/// Calls `visit` with each entry's name, in no order.
Result<> list_directory(const std::string& path,
                        const std::function<void(std::string_view)>& visit);

bool exists(const std::string& path);
std::string parent_of(const std::string& path);

/// Makes a daemon's data directory, and keeps other daemons out for as long as the result lives.
Result<File> lock_directory(const std::string& path);

/// Takes all the file descriptors that the system allows this process, and gives their number.
size_t raise_descriptor_limit();

}  // namespace mendcast
