#include "common/base/crypto.h"

#include <isa-l/crc.h>
#include <openssl/evp.h>
#include <openssl/rand.h>

#include "common/base/error.h"

namespace mendcast {

std::string random_bytes(size_t count) {
  std::string bytes(count, '\0');
  REQUIRE(RAND_bytes(reinterpret_cast<uint8_t*>(bytes.data()), static_cast<int>(count)) == 1);
  return bytes;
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

uint32_t crc32c(ByteView bytes, uint32_t so_far) {
  return ~crc32_iscsi(const_cast<uint8_t*>(bytes.data()), static_cast<int>(bytes.size()), ~so_far);
}

}  // namespace mendcast
