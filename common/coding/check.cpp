#include "common/coding/check.h"

#include <cstring>

#include "common/base/error.h"
#include "common/coding/field.h"

namespace mendcast {
namespace {

using Lanes16 = uint8_t __attribute__((vector_size(16)));
using Lanes32 = uint8_t __attribute__((vector_size(32)));

// Computes the remainder that `linear_hash` defines by polynomial long division, one byte at a
// time. The lowest byte of `state_` is the coefficient of z^7.
class Divider {
 public:
  void add(ByteView bytes) {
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

// Reduces `blocks` to a single block with the same remainder, using SIMD. A block is eight vectors.
//
// The reduction is modulo the 16th power of the polynomial. Since 76^16 = 2, that power is X^8 +
// X^5 + X^4 + X^2 + 2 in X = z^16, so the 16 lanes are independent, and each step needs only XORs
// and one doubling. With 32 lanes the modulus is the 32nd power, and each step needs two doublings.
template <typename Lanes>
[[gnu::always_inline]] inline void fold(ByteView blocks, uint8_t* folded) {
  using Signed = decltype(Lanes() < Lanes());
  std::array<Lanes, 8> state{};
  for (const uint8_t* at = blocks.data(); at != blocks.data() + blocks.size();) {
#pragma GCC unroll 8
    for (size_t i = 0; i < 8; ++i, at += sizeof(Lanes)) {
      Lanes top = state[i];
      state[(i + 3) % 8] ^= top;
      state[(i + 4) % 8] ^= top;
      state[(i + 6) % 8] ^= top;
#pragma GCC unroll 2
      for (size_t lanes = 16; lanes <= sizeof(Lanes); lanes *= 2)
        top = (top + top) ^ Lanes((Signed(top) < 0) & 0x1d);
      Lanes next;
      std::memcpy(&next, at, sizeof next);
      state[i] = next ^ top;
    }
  }
  std::memcpy(folded, state.data(), sizeof state);
}

// Folds all whole blocks of `payload` into one block, and adds that block to `divider`. Returns the
// bytes that are left over.
ByteView fold_into(Divider& divider, ByteView payload) {
  std::array<uint8_t, 8 * sizeof(Lanes16)> folded;
  const size_t whole = payload.size() / folded.size() * folded.size();
  if (whole == 0) return payload;
  fold<Lanes16>(payload.first(whole), folded.data());
  divider.add(folded);
  return payload.subspan(whole);
}

#ifdef __x86_64__
constexpr size_t min_wide_bytes = 2048;

// The AVX2 version of `fold_into`. `payload` must contain at least one whole block.
[[gnu::target("avx2")]] ByteView fold_wide_into(Divider& divider, ByteView payload) {
  std::array<uint8_t, 8 * sizeof(Lanes32)> folded;
  const size_t whole = payload.size() / folded.size() * folded.size();
  fold<Lanes32>(payload.first(whole), folded.data());
  fold_into(divider, folded);
  return payload.subspan(whole);
}
#endif

uint64_t mix(uint64_t x) {  // SplitMix64's finaliser
  x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
  x = (x ^ x >> 27) * 0x94d049bb133111eb;
  return x ^ x >> 31;
}

// Multiplies each of the eight field elements packed in `x` by 2.
uint64_t twice(uint64_t x) {
  return (x & 0x7f7f7f7f7f7f7f7f) << 1 ^ (x >> 7 & 0x0101010101010101) * 0x1d;
}

// Returns the sum of coefficients[j] * salts[j], where each salt is eight packed field elements.
uint64_t combine(const uint8_t* coefficients, const std::vector<uint64_t>& salts) {
  // Sum the salts into buckets by each nibble of their coefficient, so that the number of
  // multiplications does not depend on the number of salts.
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
#ifdef __x86_64__
  if (payload.size() >= min_wide_bytes && __builtin_cpu_supports("avx2")) {
    divider.add(fold_wide_into(divider, payload));
    return divider.remainder();
  }
#endif
  divider.add(fold_into(divider, payload));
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

void StripeCheck::convert(const StripeCheck& other, const Matrix& coefficients,
                          ByteSpan rows) const {
  const size_t length = rows.size() / coefficients.rows();
  for (int i = 0; i < coefficients.rows(); ++i) {
    uint8_t* check = &rows[(i + 1) * length - check_bytes];
    store_le(check, load_le<uint64_t>(check) ^ combine(coefficients.row(i), salts_) ^
                        combine(coefficients.row(i), other.salts_));
  }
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
