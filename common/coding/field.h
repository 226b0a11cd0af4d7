// Scalar arithmetic in GF(2^8), on ISA-L's polynomial 0x11d. For coefficients, not for bulk data.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace mendcast::gf {

/// `times(a)[b]` is a*b.
const std::array<uint8_t, 256>& times(uint8_t a);

/// `a` is not 0.
uint8_t inverse(uint8_t a);

/// to += factor * from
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
