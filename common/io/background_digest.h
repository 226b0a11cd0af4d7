// A digest that hashes large objects on a background thread, because hashing is the slowest step of
// a put or a get.
#pragma once

#include "common/base/crypto.h"
#include "common/io/background_task.h"

namespace mendcast::io {

/// Not thread-safe.
class BackgroundDigest {
 public:
  explicit BackgroundDigest(const char* algorithm = "SHA256") : digest_(algorithm) {}

  /// Adds `bytes` to the digest. They may be hashed in the background, so they must stay valid and
  /// unchanged until the next call of any method, or until this object is destroyed.
  void add(ByteView bytes);
  /// Waits until everything that was added has been hashed.
  void catch_up() { task_.finish(); }
  /// Returns the digest as raw bytes. `add` must not be called afterwards.
  std::string finish();

 private:
  Digest digest_;
  uint64_t added_ = 0;
  BackgroundTask task_;
};

}  // namespace mendcast::io
