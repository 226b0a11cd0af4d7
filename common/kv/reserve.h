// A placeholder file that reserves disk space for a database. If other writers fill the disk,
// releasing the reserve lets the database still open, and record the deletes that free space.
#pragma once

#include <string>

#include "common/base/limits.h"

namespace mendcast::kv {

/// Not thread-safe.
class Reserve {
 public:
  explicit Reserve(std::string path) : path_(std::move(path)) {}

  /// Frees part of the reserved space. Returns false if none is left.
  bool release();
  /// Restores the reserve to its full size if the disk has enough free space. Cheap to call often.
  void replenish();

 private:
  const std::string path_;
  Time next_replenish_;  // Time::max() while the reserve is at its full size.
};

}  // namespace mendcast::kv
