// A file that holds some room back from others who write to a database's disk. When they have
// filled that, the database can still be opened, and can record the deletes that make room.
#pragma once

#include <string>

#include "common/base/limits.h"

namespace mendcast::kv {

/// One thread at a time.
class Reserve {
 public:
  explicit Reserve(std::string path) : path_(std::move(path)) {}

  /// Gives up a part. False if nothing is left.
  bool release();
  /// Takes its room again if the disk can spare that. It is cheap to call often.
  void replenish();

 private:
  const std::string path_;
  Time due_;
};

}  // namespace mendcast::kv
