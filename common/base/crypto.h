// Random numbers, digests and authenticated encryption, implemented with OpenSSL and ISA-L.
#pragma once

#include <memory>

#include "common/base/bytes.h"

struct evp_md_ctx_st;

namespace mendcast {

/// Returns `count` cryptographically secure random bytes.
std::string random_bytes(size_t count);
uint64_t random_u64();
inline Id random_id() { return random_bytes(id_bytes); }

/// Returns an id made of a 6-byte timestamp and 10 random bytes. Records that are created together
/// are then adjacent in an index and share its pages. Nothing else depends on the timestamp.
Id time_ordered_id();

/// Computes a digest incrementally.
class Digest {
 public:
  /// `algorithm` is an OpenSSL digest name, such as "SHA256" or "MD5".
  explicit Digest(const char* algorithm = "SHA256");
  void add(ByteView bytes);
  /// Returns the digest as raw bytes. `add` must not be called afterwards.
  std::string finish();

 private:
  std::unique_ptr<evp_md_ctx_st, void (*)(evp_md_ctx_st*)> context_;
};

std::string sha256(std::string_view bytes);
/// Returns the raw MD5 digest, which S3 uses to identify an object's contents. Nothing relies on it
/// for security.
std::string md5(std::string_view bytes);

/// Returns the CRC-32C of `bytes`. To continue a checksum, pass the CRC of the preceding bytes as
/// `previous_crc`.
uint32_t crc32c(ByteView bytes, uint32_t previous_crc = 0);

/// Encrypts and authenticates `plain` with AES-256-GCM, under a single-use key derived from
/// `secret`. `context` is not stored in the result, and `unseal` must be given the same one.
std::string seal(std::string_view secret, std::string_view context, std::string_view plain);
/// Decrypts the output of `seal`. Returns std::nullopt if `sealed` is damaged, or if `secret` or
/// `context` is wrong.
std::optional<std::string> unseal(std::string_view secret, std::string_view context,
                                  std::string_view sealed);

/// Returns the raw HMAC of `text`. `digest` is "SHA1" or "SHA256".
std::string hmac(const char* digest, std::string_view key, std::string_view text);

std::string to_base64(std::string_view bytes);
/// Returns std::nullopt unless `text` is canonical, padded base64.
std::optional<std::string> from_base64(const std::string& text);

}  // namespace mendcast
