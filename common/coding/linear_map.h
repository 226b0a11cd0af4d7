// Multiplies rows of bulk data by a matrix, using SIMD kernels.
#pragma once

#include "common/coding/kernel.h"
#include "common/coding/matrix.h"

namespace mendcast {

using Inputs = std::vector<const uint8_t*>;
using Outputs = std::vector<uint8_t*>;

/// Appends to `rows` a pointer to each of `count` contiguous rows of `length` bytes.
template <typename Byte>
void point_at_rows(std::vector<Byte*>& rows, std::type_identity_t<Byte>* first, int count,
                   size_t length) {
  for (int i = 0; i < count; ++i) rows.push_back(first + i * length);
}

/// Returns the fastest kernel that passes a self-test. An emulated processor can advertise an
/// instruction and compute it wrongly, as Bochs 2.7 does, and no digest would detect that in a
/// range read.
Kernel best_kernel();
/// Logs which kernel is in use, and why any faster one is not. Daemons call this at start-up.
void log_kernel();

/// A matrix with the lookup tables that a kernel needs to apply it. Immutable, and therefore
/// thread-safe.
class LinearMap {
 public:
  explicit LinearMap(const Matrix& matrix, Kernel kernel = best_kernel());

  /// Computes outputs[i] = sum over j of matrix[i][j] * inputs[j], for rows of `length` bytes. The
  /// rows must not overlap.
  void apply(const Inputs& inputs, const Outputs& outputs, size_t length) const;

 private:
  void compute(Outputs& from, Outputs& to, size_t length) const;

  Kernel kernel_;
  // (output, input) pairs for the matrix's unit rows, which are copied instead of computed.
  std::vector<std::pair<int, int>> copies_;
  std::vector<int> computed_outputs_;
  std::vector<int> used_inputs_;
  // ISA-L's tables. They are always built, because ISA-L handles rows too short for GFNI.
  Bytes tables_;
  std::vector<uint64_t> bit_matrices_;
};

}  // namespace mendcast
