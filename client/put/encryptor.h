// Encrypts the content of one put, and computes the digests that its user sees.
#pragma once

#include <functional>

#include "client/encryption/chunks.h"
#include "common/io/background_digest.h"

namespace mendcast::client {

/// Not thread-safe.
class Encryptor {
 public:
  using Store = std::function<Result<>(ByteView)>;

  /// Draws a new object key. `store` receives the encrypted bytes.
  explicit Encryptor(Store store) : store_(std::move(store)) {}

  Result<> write(ByteView plain);

  /// Stores the last bytes, and gives `object` its MD5 and its secrets.
  Result<> finish(pb::Object& object);

 private:
  const Store store_;
  const std::string key_ = random_bytes(object_key_bytes);
  ChunkCipher cipher_{ChunkCipher::Direction::encrypt, key_};
  Bytes stored_;
  io::BackgroundDigest sha256_;
  io::BackgroundDigest md5_{"MD5"};
};

}  // namespace mendcast::client
