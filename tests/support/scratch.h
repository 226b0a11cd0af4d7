// Temporary files, seeded bytes, and waiting on conditions. A helper that cannot do its job
// throws, which GoogleTest reports as the test's failure.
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

template <template <typename> class AnyResult, typename T>
T must(AnyResult<T> result) {
  if (!result) throw std::runtime_error(result.error().message);
  return *std::move(result);
}

/// A folder that is removed with all that is in it.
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

std::string seeded_bytes(size_t count, uint64_t seed);
std::string slurp(const std::string& path);
/// Makes the folders on the way.
void spit(const std::string& path, const std::string& contents);
void flip_bit(const std::string& path, size_t offset);
/// The plain files at any depth, in order.
std::vector<std::string> files_under(const std::string& folder);

/// Has the next reads of those files come from the disk.
void drop_cached(const std::string& folder);

/// Throws, naming `what`, unless `condition` comes true in time.
void eventually(const std::string& what, const std::function<bool()>& condition,
                Duration timeout = 60s);

}  // namespace mendcast
