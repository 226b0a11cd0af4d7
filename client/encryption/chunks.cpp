#include "client/encryption/chunks.h"

#include <openssl/evp.h>

#include <array>
#include <utility>

#include "common/base/error.h"

namespace mendcast::client {

ChunkCipher::ChunkCipher(Direction direction, const std::string& key, uint64_t first_chunk)
    : context_(EVP_CIPHER_CTX_new(), EVP_CIPHER_CTX_free), next_chunk_(first_chunk) {
  REQUIRE(key.size() == object_key_bytes &&
          EVP_CipherInit_ex2(context_.get(), EVP_aes_256_gcm(), bytes_of(key).data(), nullptr,
                             direction == Direction::encrypt, nullptr) == 1);
}

void ChunkCipher::begin_chunk() {
  std::array<uint8_t, 12> nonce{};
  store_le(nonce.data(), next_chunk_++);
  REQUIRE(EVP_CipherInit_ex2(context_.get(), nullptr, nullptr, nonce.data(), -1, nullptr) == 1);
}

void ChunkCipher::transform(ByteView input, Bytes& output) {
  output.resize(output.size() + input.size());
  int count = 0;
  REQUIRE(EVP_CipherUpdate(context_.get(), ByteSpan(output).last(input.size()).data(), &count,
                           input.data(), input.size()) == 1);
}

void ChunkCipher::encrypt(ByteView plain, Bytes& stored) {
  while (!plain.empty()) {
    if (chunk_filled_ == 0) begin_chunk();
    const ByteView piece =
        plain.first(std::min<size_t>(plain.size(), plain_chunk_bytes - chunk_filled_));
    transform(piece, stored);
    plain = plain.subspan(piece.size());
    chunk_filled_ += piece.size();
    if (chunk_filled_ == plain_chunk_bytes) finish_encryption(stored);
  }
}

void ChunkCipher::finish_encryption(Bytes& stored) {
  if (std::exchange(chunk_filled_, 0) == 0) return;
  std::array<uint8_t, chunk_tag_bytes> tag{};
  int count = 0;
  REQUIRE(EVP_CipherFinal_ex(context_.get(), tag.data(), &count) == 1 &&
          EVP_CIPHER_CTX_ctrl(context_.get(), EVP_CTRL_AEAD_GET_TAG, tag.size(), tag.data()) == 1);
  stored.insert(stored.end(), tag.begin(), tag.end());
}

bool ChunkCipher::decrypt(ByteView chunk, Bytes& plain) {
  if (chunk.size() <= chunk_tag_bytes) return false;
  std::array<uint8_t, chunk_tag_bytes> tag{};
  std::ranges::copy(chunk.last(tag.size()), tag.begin());
  begin_chunk();
  transform(chunk.first(chunk.size() - tag.size()), plain);
  int count = 0;
  return EVP_CIPHER_CTX_ctrl(context_.get(), EVP_CTRL_AEAD_SET_TAG, tag.size(), tag.data()) == 1 &&
         EVP_CipherFinal_ex(context_.get(), tag.data(), &count) == 1;
}

}  // namespace mendcast::client
