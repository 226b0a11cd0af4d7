// Multiplies rows of data by a matrix with the Galois Field New Instructions (GFNI), which Debian
// 12's ISA-L does not use. Multiplication by a constant is a linear map on the bits of a byte, and
// GF2P8AFFINEQB applies such a map to every byte of a vector.
//
// This header is compiled with instruction sets that the processor may lack, so it uses nothing
// from the standard library that the linker could share with other code.
#pragma once

#include <cstddef>
#include <cstdint>

namespace mendcast::gfni {

/// The arguments of one multiplication: outputs = matrix * inputs.
struct Work {
  /// The matrix in row-major order. Each cell is in the form that `bit_matrix` returns.
  const uint64_t* cells;
  size_t rows;
  size_t columns;
  const uint8_t* const* inputs;
  uint8_t* const* outputs;
  size_t length;  ///< Bytes in each input and output; at least `min_length`.
};

inline constexpr size_t min_length = 128;

void apply_avx512(const Work& work);
void apply_avx2(const Work& work);

/// Computes `Rows` outputs, starting with output `first`. Each step computes two vectors of every
/// output, and keeps the sums in registers.
template <typename Simd, size_t Rows>
void apply_rows(const Work& work, size_t first) {
  using Vector = typename Simd::Vector;
  constexpr size_t step = 2 * sizeof(Vector);
  const uint64_t* cells = work.cells + first * work.columns;
  for (size_t done = 0; done < work.length; done += step) {
    // The last step may overlap the previous one, and then writes some bytes twice.
    const size_t at = done + step <= work.length ? done : work.length - step;
    Vector sums[Rows][2] = {};
    for (size_t j = 0; j < work.columns; ++j) {
      Vector low, high;
      __builtin_memcpy(&low, work.inputs[j] + at, sizeof low);
      __builtin_memcpy(&high, work.inputs[j] + at + sizeof low, sizeof high);
#pragma GCC unroll 8
      for (size_t i = 0; i < Rows; ++i) {
        const Vector factor = Simd::broadcast(cells[i * work.columns + j]);
        sums[i][0] ^= Simd::multiply(low, factor);
        sums[i][1] ^= Simd::multiply(high, factor);
      }
    }
#pragma GCC unroll 8
    for (size_t i = 0; i < Rows; ++i) {
      const Vector low = sums[i][0], high = sums[i][1];
      __builtin_memcpy(work.outputs[first + i] + at, &low, sizeof low);
      __builtin_memcpy(work.outputs[first + i] + at + sizeof low, &high, sizeof high);
    }
  }
}

/// Computes all outputs from `first` onwards, in groups of `Rows`. `Rows` is the largest number
/// whose sums fit in the registers of `Simd`.
template <typename Simd, size_t Rows>
void apply(const Work& work, size_t first = 0) {
  for (; first + Rows <= work.rows; first += Rows) apply_rows<Simd, Rows>(work, first);
  if constexpr (Rows > 1) apply<Simd, Rows - 1>(work, first);
}

}  // namespace mendcast::gfni
