// Randomness, digests and sealing, from OpenSSL and ISA-L.
#pragma once

#include <memory>

#include "common/base/bytes.h"

struct evp_md_ctx_st;

namespace mendcast {

std::string random_bytes(size_t count);
uint64_t random_u64();
inline Id random_id() { return random_bytes(id_bytes); }

/// The time in 6 bytes, and 10 random ones. Records that are made together then lie together in an
/// index, and share its pages. Nothing else depends on that time.
Id clustered_id();

/// A digest that is fed piece by piece.
class Digest {
 public:
  /// `algorithm` is OpenSSL's name for it.
  explicit Digest(const char* algorithm = "SHA256");
  void add(ByteView bytes);
  /// The raw digest. Nothing may be added afterwards.
  std::string finish();

 private:
  std::unique_ptr<evp_md_ctx_st, void (*)(evp_md_ctx_st*)> context_;
};

std::string sha256(std::string_view bytes);
/// For S3, which names objects' contents by it. Nothing relies on it for safety.
std::string md5(std::string_view bytes);

/// `so_far` is the CRC of the bytes before these.
uint32_t crc32c(ByteView bytes, uint32_t so_far = 0);

/// AES-256-GCM, under a key of its own that is derived from `secret`. `context` is not included,
/// and must be the same to open it.
std::string seal(std::string_view secret, std::string_view context, std::string_view plain);
std::optional<std::string> unseal(std::string_view secret, std::string_view context,
                                  std::string_view sealed);

/// `digest` is "SHA1" or "SHA256".
std::string hmac(const char* digest, std::string_view key, std::string_view text);

std::string to_base64(std::string_view bytes);
std::optional<std::string> from_base64(const std::string& text);

}  // namespace mendcast
