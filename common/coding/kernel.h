// The ways to do bulk arithmetic, and which of them this processor has.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

namespace mendcast {

enum class Kernel { isal, gfni_avx2, gfni_avx512 };

/// Slowest first. ISA-L runs everywhere.
const std::vector<Kernel>& usable_kernels();
std::string to_string(Kernel kernel);

/// The operand of GF2P8AFFINEQB that multiplies each byte by `factor`.
uint64_t bit_matrix(uint8_t factor);

}  // namespace mendcast
