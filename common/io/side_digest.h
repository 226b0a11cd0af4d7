// A digest that follows a long object on another thread, since hashing is slower than all
// else that a put or a get does.
#pragma once

#include "common/base/crypto.h"
#include "common/io/background_task.h"

namespace mendcast::io {

/// One thread feeds it.
class SideDigest {
 public:
  explicit SideDigest(const char* algorithm = "SHA256") : digest_(algorithm) {}

  /// `bytes` must stay as they are until the next call of any kind, or this object's end.
  void add(ByteView bytes);
  void catch_up() { task_.finish(); }
  std::string finish();

 private:
  Digest digest_;
  uint64_t added_ = 0;
  BackgroundTask task_;
};

}  // namespace mendcast::io
