// Encrypts and decrypts a write's content with AES-256-GCM, in the chunks that
// common/model/content.h defines. An object key is used for only one content, so a chunk's number
// serves as its nonce.
#pragma once

#include <memory>
#include <string>

#include "common/base/bytes.h"
#include "common/model/content.h"
#include "mendcast/result.h"

struct evp_cipher_ctx_st;

namespace mendcast::client {

inline constexpr size_t object_key_bytes = 32;

/// Turns a stream of content into a stream of stored bytes, or the reverse. Not thread-safe.
class ChunkCipher {
 public:
  enum class Direction { encrypt, decrypt };

  /// `key` must have `object_key_bytes`. The stream starts with chunk number `first_chunk`.
  ChunkCipher(Direction direction, const std::string& key, uint64_t first_chunk = 0);

  /// Appends the stored form of `plain` to `stored`, with the tags of the chunks that it completes.
  void encrypt(ByteView plain, Bytes& stored);
  /// Appends the tag of the last chunk, unless that is complete or there is none.
  void finish_encryption(Bytes& stored);

  /// Verifies the next whole chunk, and appends its content to `plain`. Returns false if the chunk
  /// is not the one that was encrypted.
  bool decrypt(ByteView chunk, Bytes& plain);

 private:
  void begin_chunk();
  void transform(ByteView input, Bytes& output);

  std::unique_ptr<evp_cipher_ctx_st, void (*)(evp_cipher_ctx_st*)> context_;
  uint64_t next_chunk_;
  size_t chunk_filled_ = 0;
};

}  // namespace mendcast::client
