// Test helpers for temporary files, reproducible data, and waiting for conditions. A helper that
// fails throws an exception, which GoogleTest reports as a test failure.
#pragma once

#include <gmock/gmock.h>

#include <functional>
#include <stdexcept>

#include "common/base/error.h"
#include "common/base/limits.h"
#include "tests/support/matchers.h"

namespace mendcast {

using ::testing::HasSubstr;
using ::testing::Not;

/// Returns the value of a Result, or throws if it holds an error.
template <template <typename> class AnyResult, typename T>
T must(AnyResult<T> result) {
  if (!result) throw std::runtime_error(result.error().message);
  return *std::move(result);
}

/// A temporary directory, which is deleted with its contents when this object is destroyed.
class Scratch {
 public:
  Scratch();
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch();

  std::string operator/(const std::string& name) const { return path_ + "/" + name; }
  const std::string& path() const { return path_; }

 private:
  std::string path_;
};

/// Returns `count` pseudo-random bytes that depend only on `seed`.
std::string seeded_bytes(size_t count, uint64_t seed);
/// Returns the contents of a file.
std::string slurp(const std::string& path);
/// Writes a file, and creates its parent directories if necessary.
void spit(const std::string& path, const std::string& contents);
/// Corrupts a file by flipping one bit of the byte at `offset`.
void flip_bit(const std::string& path, size_t offset);
/// Returns the sorted paths of all regular files under `folder`, at any depth.
std::vector<std::string> files_under(const std::string& folder);

/// Evicts the files under `folder` from the page cache, so that the next reads go to the disk.
void drop_cached(const std::string& folder);

/// Polls `condition` until it is true. If `timeout` passes first, throws an error that quotes
/// `what`.
void eventually(const std::string& what, const std::function<bool()>& condition,
                Duration timeout = 60s);

}  // namespace mendcast
