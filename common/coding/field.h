// Scalar arithmetic in GF(2^8), with ISA-L's polynomial 0x11d. It is meant for coefficients; use
// LinearMap for bulk data.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace mendcast::gf {

/// Returns the multiplication table of `a`, so that `times(a)[b]` is a*b.
const std::array<uint8_t, 256>& times(uint8_t a);

/// Returns the multiplicative inverse of `a`, which must not be 0.
uint8_t inverse(uint8_t a);

/// Computes to[i] += factor * from[i] for `length` elements.
inline void add_multiple(uint8_t* to, const uint8_t* from, uint8_t factor, size_t length) {
  if (factor == 0) return;
  const std::array<uint8_t, 256>& product = times(factor);
  for (size_t i = 0; i < length; ++i) to[i] ^= product[from[i]];
}

inline void scale(uint8_t* row, uint8_t factor, size_t length) {
  const std::array<uint8_t, 256>& product = times(factor);
  for (size_t i = 0; i < length; ++i) row[i] = product[row[i]];
}

}  // namespace mendcast::gf
