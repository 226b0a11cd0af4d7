// The kernels (SIMD implementations) of bulk GF(2^8) arithmetic, and detection of the ones that
// this processor supports.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace mendcast {

enum class Kernel { isal, gfni_avx2, gfni_avx512 };

/// Returns the kernels that this processor supports, slowest first. ISA-L is always included.
const std::vector<Kernel>& usable_kernels();
std::string to_string(Kernel kernel);

/// Returns the 8x8 bit matrix that makes GF2P8AFFINEQB multiply each byte by `factor`.
uint64_t bit_matrix(uint8_t factor);

}  // namespace mendcast
