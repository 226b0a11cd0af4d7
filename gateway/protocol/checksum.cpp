#include "gateway/protocol/checksum.h"

#include <isa-l/crc.h>

#include <algorithm>

#include "common/base/text.h"

namespace mendcast::s3 {
namespace {

// Arithmetic modulo a CRC's polynomial. Values are bit-reflected: the highest bit is the
// coefficient of x^0.
struct Crc {
  int bits;
  uint64_t polynomial;

  uint64_t times_x(uint64_t a) const { return a >> 1 ^ ((a & 1) != 0 ? polynomial : 0); }
  uint64_t product(uint64_t a, uint64_t b) const {
    uint64_t sum = 0;
    for (int bit = bits - 1; bit >= 0; --bit, b = times_x(b)) sum ^= (a >> bit & 1) != 0 ? b : 0;
    return sum;
  }
};

constexpr Crc nvme{64, 0x9a6c9329ac4bc9b5};

Crc crc_parameters(const std::string& algorithm) {
  return algorithm == "crc32"    ? Crc{32, 0xedb88320}
         : algorithm == "crc32c" ? Crc{32, 0x82f63b78}
                                 : nvme;
}

// Computes CRC-64/NVME, which ISA-L provides only from version 2.31. This uses slicing-by-8, with
// one table for each byte position in a 64-bit word.
uint64_t crc64_nvme(ByteView bytes, uint64_t previous) {
  static const auto tables = [] {
    std::array<std::array<uint64_t, 256>, 8> all{};
    for (uint64_t byte = 0; byte < 256; ++byte) {
      uint64_t value = byte;
      for (int shifts = 0; shifts < 64; ++shifts)
        all[shifts / 8][byte] = value = nvme.times_x(value);
    }
    return all;
  }();
  uint64_t crc = ~previous;
  for (; bytes.size() >= 8; bytes = bytes.subspan(8)) {
    const uint64_t before = std::exchange(crc, 0);
#pragma GCC unroll 8
    for (int i = 0; i < 8; ++i) crc ^= tables[7 - i][(before >> 8 * i ^ bytes[i]) & 0xff];
  }
  for (const uint8_t byte : bytes) crc = crc >> 8 ^ tables[0][(crc ^ byte) & 0xff];
  return ~crc;
}

}  // namespace

Result<std::string> parse_algorithm(const std::string& name) {
  static const std::vector<std::string> known = {"crc32", "crc32c", "crc64nvme",
                                                 "sha1",  "sha256", "sha512"};
  if (std::ranges::count(known, lower_case(name)) > 0) return lower_case(name);
  return refuse(ErrorCode::NotImplemented, "the checksum {} is not supported; use one of {}", name,
                join(known));
}

std::string checksum_element(const std::string& algorithm) {
  std::string element = "Checksum";
  for (const char c : algorithm) element += static_cast<char>(std::toupper(c));
  return element;
}

Checksum::Checksum(std::string algorithm) : algorithm_(std::move(algorithm)) {
  if (!is_crc(algorithm_)) digest_.emplace(algorithm_.c_str());
}

void Checksum::add(ByteView bytes) {
  if (digest_) {
    digest_->add(bytes);
  } else if (algorithm_ == "crc32") {
    crc_ = crc32_gzip_refl(crc_, bytes.data(), bytes.size());
  } else {
    crc_ = algorithm_ == "crc32c" ? crc32c(bytes, crc_) : crc64_nvme(bytes, crc_);
  }
}

// Uses the identity crc(A followed by B) = crc(A) * x^(bits in B) + crc(B). The power of x is
// computed by repeated squaring, starting from x^8.
void Checksum::add_summed(const std::string& value, uint64_t size) {
  const Crc crc = crc_parameters(algorithm_);
  for (uint64_t power = uint64_t{1} << (crc.bits - 9); size > 0;
       size /= 2, power = crc.product(power, power)) {
    if (size % 2 == 1) crc_ = crc.product(crc_, power);
  }
  uint64_t block_crc = 0;
  for (const uint8_t byte : bytes_of(value)) block_crc = block_crc << 8 | byte;
  crc_ ^= block_crc;
}

std::string Checksum::finish() {
  if (digest_) return digest_->finish();
  std::string value;
  for (int shift = crc_parameters(algorithm_).bits - 8; shift >= 0; shift -= 8)
    value += static_cast<char>(crc_ >> shift);
  return value;
}

}  // namespace mendcast::s3
