#include "common/coding/check.h"

#include <cstring>

#include "common/base/error.h"
#include "common/coding/field.h"

namespace mendcast {
namespace {

using Lanes = int8_t __attribute__((vector_size(16)));
constexpr size_t lane_state_bytes = 8 * sizeof(Lanes);

// One byte of long division. The lowest byte of `state` is the coefficient of z^7.
class Divider {
 public:
  void feed(ByteView bytes) {
    static const auto multiples = [] {
      std::array<uint64_t, 256> table{};
      for (uint64_t top = 0; top < 256; ++top) {
        table[top] = top << 16 | top << 24 | top << 40 | uint64_t{gf::times(76)[top]} << 56;
      }
      return table;
    }();
    for (const uint8_t byte : bytes) state_ = state_ >> 8 ^ multiples[(state_ ^ byte) & 0xff];
  }
  uint64_t remainder() const { return state_; }

 private:
  uint64_t state_ = 0;
};

// Reduces whole blocks of 128 bytes modulo the 16th power of the polynomial. As 76^16 = 2, that
// is X^8 + X^5 + X^4 + X^2 + 2 in X = z^16: sixteen lanes, with XORs and one doubling a step.
std::array<Lanes, 8> fold(ByteView blocks) {
  std::array<Lanes, 8> state{};
  for (const uint8_t* at = blocks.data(); at != blocks.data() + blocks.size();) {
#pragma GCC unroll 8
    for (size_t i = 0; i < 8; ++i, at += sizeof(Lanes)) {
      using Unsigned = uint8_t __attribute__((vector_size(16)));
      const Lanes top = state[i];
      Lanes next;
      std::memcpy(&next, at, sizeof next);
      state[(i + 3) % 8] ^= top;
      state[(i + 4) % 8] ^= top;
      state[(i + 6) % 8] ^= top;
      state[i] = next ^ Lanes(Unsigned(top) + Unsigned(top)) ^ ((top < 0) & 0x1d);
    }
  }
  return state;
}

uint64_t mix(uint64_t x) {  // SplitMix64's finaliser
  x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
  x = (x ^ x >> 27) * 0x94d049bb133111eb;
  return x ^ x >> 31;
}

// Doubles each of eight field elements.
uint64_t twice(uint64_t x) {
  return (x & 0x7f7f7f7f7f7f7f7f) << 1 ^ (x >> 7 & 0x0101010101010101) * 0x1d;
}

uint64_t combine(const uint8_t* coefficients, const std::vector<uint64_t>& salts) {
  // Sort the salts by each half of their coefficient, then multiply once for each value.
  std::array<std::array<uint64_t, 16>, 2> sums{};
  for (size_t j = 0; j < salts.size(); ++j) {
    sums[0][coefficients[j] & 15] ^= salts[j];
    sums[1][coefficients[j] >> 4] ^= salts[j];
  }
  uint64_t total = 0;
  for (int bit = 7; bit >= 0; --bit) {
    std::array<uint64_t, 16>& half = sums[bit / 4];
    const int weight = 1 << bit % 4;
    total = twice(total);
    for (int rest = 0; rest < weight; ++rest) {
      total ^= half[weight + rest];
      half[rest] ^= half[weight + rest];
    }
  }
  return total;
}

}  // namespace

uint64_t linear_hash(ByteView payload) {
  Divider divider;
  if (const size_t whole = payload.size() / lane_state_bytes * lane_state_bytes; whole > 0) {
    const std::array<Lanes, 8> folded = fold(payload.first(whole));
    divider.feed({reinterpret_cast<const uint8_t*>(folded.data()), lane_state_bytes});
    payload = payload.subspan(whole);
  }
  divider.feed(payload);
  return divider.remainder();
}

StripeCheck::StripeCheck(const Id& write, uint64_t stripe, int columns) : salts_(columns) {
  REQUIRE(write.size() == id_bytes);
  const uint8_t* id = bytes_of(write).data();
  uint64_t seed = mix(mix(load_le<uint64_t>(id) + stripe) ^ load_le<uint64_t>(id + 8));
  for (uint64_t& salt : salts_) salt = mix(seed += 0x9e3779b97f4a7c15);
}

void StripeCheck::seal_source(int column, ByteSpan row) const {
  const size_t payload = row.size() - check_bytes;
  store_le(&row[payload], linear_hash(row.first(payload)) ^ salts_[column]);
}

bool StripeCheck::verify(const Matrix& coefficients, ByteView rows) const {
  REQUIRE(coefficients.columns() == std::ssize(salts_));
  const size_t length = rows.size() / coefficients.rows();
  if (length <= check_bytes || length * coefficients.rows() != rows.size()) return false;
  for (int i = 0; i < coefficients.rows(); ++i) {
    const ByteView payload = rows.subspan(i * length, length - check_bytes);
    const auto check = load_le<uint64_t>(payload.data() + payload.size());
    if (check != (linear_hash(payload) ^ combine(coefficients.row(i), salts_))) return false;
  }
  return true;
}

}  // namespace mendcast
