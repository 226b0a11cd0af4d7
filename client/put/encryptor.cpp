#include "client/put/encryptor.h"

#include "common/base/error.h"

namespace mendcast::client {
namespace {

// The encrypted bytes are handed on in pieces that stay in the processor's cache.
constexpr size_t encrypted_piece_bytes = 2 * plain_chunk_bytes;

}  // namespace

Result<> Encryptor::write(ByteView plain) {
  sha256_.add(plain);
  md5_.add(plain);
  Result<> outcome;
  while (outcome && !plain.empty()) {
    const ByteView piece = plain.first(std::min(plain.size(), encrypted_piece_bytes));
    plain = plain.subspan(piece.size());
    stored_.clear();
    cipher_.encrypt(piece, stored_);
    outcome = store_(stored_);
  }
  sha256_.catch_up();
  md5_.catch_up();
  return outcome;
}

Result<> Encryptor::finish(pb::Object& object) {
  pb::Secrets& secrets = *object.mutable_encryption()->mutable_secrets();
  secrets.set_object_key(key_);
  secrets.set_sha256(sha256_.finish());
  object.set_md5(md5_.finish());
  stored_.clear();
  cipher_.finish_encryption(stored_);
  return store_(stored_);
}

}  // namespace mendcast::client
