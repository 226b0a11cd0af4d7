// A digest that follows a long object on a thread of its own, since hashing is slower than all
// else that a put or a get does.
#pragma once

#include <condition_variable>
#include <thread>

#include "common/base/crypto.h"

namespace mendcast::client {

/// One thread feeds it.
class SideDigest {
 public:
  explicit SideDigest(const char* algorithm = "SHA256") : digest_(algorithm) {}

  /// `bytes` must stay as they are until the next call of any kind, or this object's end.
  void add(ByteView bytes);
  void catch_up();
  std::string finish();

 private:
  void work(std::stop_token stop);

  Digest digest_;
  uint64_t added_ = 0;
  std::mutex mutex_;
  std::condition_variable_any changed_;
  ByteView pending_;
  std::jthread thread_;
};

}  // namespace mendcast::client
