#include "common/base/crypto.h"

#include <isa-l/crc.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>

#include "common/base/error.h"
#include "common/base/units.h"

namespace mendcast {
namespace {

constexpr size_t salt_bytes = 16;
constexpr size_t seal_tag_bytes = 16;

using CipherContext = std::unique_ptr<EVP_CIPHER_CTX, void (*)(EVP_CIPHER_CTX*)>;

// Each message has its own key, derived from a random salt, so the nonce can be zero.
CipherContext begin_cipher(std::string_view secret, std::string_view salt, std::string_view context,
                           bool sealing) {
  const std::string label = fmt::format("mendcast seal {}{}", salt, context);
  const std::string key = hmac("SHA256", secret, label);
  const std::array<uint8_t, 12> nonce{};
  CipherContext cipher(EVP_CIPHER_CTX_new(), EVP_CIPHER_CTX_free);
  REQUIRE(EVP_CipherInit_ex2(cipher.get(), EVP_aes_256_gcm(), bytes_of(key).data(), nonce.data(),
                             sealing, nullptr) == 1);
  return cipher;
}

}  // namespace

std::string hmac(const char* digest, std::string_view key, std::string_view text) {
  std::array<uint8_t, EVP_MAX_MD_SIZE> code{};
  unsigned size = 0;
  REQUIRE(HMAC(EVP_get_digestbyname(digest), key.data(), key.size(), bytes_of(text).data(),
               text.size(), code.data(), &size) != nullptr);
  return std::string(text_of(code).substr(0, size));
}

std::string random_bytes(size_t count) {
  std::string bytes(count, '\0');
  REQUIRE(RAND_bytes(reinterpret_cast<uint8_t*>(bytes.data()), static_cast<int>(count)) == 1);
  return bytes;
}

Id time_ordered_id() {
  Id id = random_id();
  uint64_t time = unix_milliseconds();
  for (int i = 5; i >= 0; --i, time >>= 8) id[i] = static_cast<char>(time);
  return id;
}

uint64_t random_u64() { return load_le<uint64_t>(bytes_of(random_bytes(8)).data()); }

Digest::Digest(const char* algorithm) : context_(EVP_MD_CTX_new(), EVP_MD_CTX_free) {
  REQUIRE(EVP_DigestInit_ex(context_.get(), EVP_get_digestbyname(algorithm), nullptr) == 1);
}

void Digest::add(ByteView bytes) {
  REQUIRE(EVP_DigestUpdate(context_.get(), bytes.data(), bytes.size()) == 1);
}

std::string Digest::finish() {
  std::array<uint8_t, EVP_MAX_MD_SIZE> digest{};
  unsigned size = 0;
  REQUIRE(EVP_DigestFinal_ex(context_.get(), digest.data(), &size) == 1);
  return std::string(text_of({digest.data(), size}));
}

std::string sha256(std::string_view bytes) {
  Digest digest;
  digest.add(bytes_of(bytes));
  return digest.finish();
}

std::string md5(std::string_view bytes) {
  Digest digest("MD5");
  digest.add(bytes_of(bytes));
  return digest.finish();
}

uint32_t crc32c(ByteView bytes, uint32_t previous_crc) {
  return ~crc32_iscsi(const_cast<uint8_t*>(bytes.data()), static_cast<int>(bytes.size()),
                      ~previous_crc);
}

std::string seal(std::string_view secret, std::string_view context, std::string_view plain) {
  const std::string salt = random_bytes(salt_bytes);
  const CipherContext cipher = begin_cipher(secret, salt, context, true);
  Bytes out(plain.size() + seal_tag_bytes);
  int count = 0;
  REQUIRE(EVP_CipherUpdate(cipher.get(), out.data(), &count, bytes_of(plain).data(),
                           plain.size()) == 1);
  REQUIRE(EVP_CipherFinal_ex(cipher.get(), out.data(), &count) == 1);
  REQUIRE(EVP_CIPHER_CTX_ctrl(cipher.get(), EVP_CTRL_AEAD_GET_TAG, seal_tag_bytes,
                              &out[plain.size()]) == 1);
  return salt + std::string(text_of(out));
}

std::optional<std::string> unseal(std::string_view secret, std::string_view context,
                                  std::string_view sealed) {
  if (sealed.size() < salt_bytes + seal_tag_bytes) return std::nullopt;
  const CipherContext cipher = begin_cipher(secret, sealed.substr(0, salt_bytes), context, false);
  Bytes out(sealed.begin() + salt_bytes, sealed.end());
  const size_t size = out.size() - seal_tag_bytes;
  int count = 0;
  if (EVP_CipherUpdate(cipher.get(), out.data(), &count, out.data(), size) != 1 ||
      EVP_CIPHER_CTX_ctrl(cipher.get(), EVP_CTRL_AEAD_SET_TAG, seal_tag_bytes, &out[size]) != 1 ||
      EVP_CipherFinal_ex(cipher.get(), out.data(), &count) != 1)
    return std::nullopt;
  return std::string(text_of(ByteView(out).first(size)));
}

std::string to_base64(std::string_view bytes) {
  Bytes text(bytes.size() / 3 * 4 + 5);
  return std::string(text_of(
      ByteView(text).first(EVP_EncodeBlock(text.data(), bytes_of(bytes).data(), bytes.size()))));
}

std::optional<std::string> from_base64(const std::string& text) {
  Bytes padded(text.size() + 1);
  const int size = EVP_DecodeBlock(padded.data(), bytes_of(text).data(), text.size());
  const int padding = text.ends_with("==") ? 2 : text.ends_with('=') ? 1 : 0;
  if (size < padding) return std::nullopt;
  const std::string bytes(text_of(ByteView(padded).first(size - padding)));
  return to_base64(bytes) == text ? std::optional(bytes) : std::nullopt;
}

}  // namespace mendcast
