// A matrix made ready to be applied to rows of bulk data, on SIMD kernels.
#pragma once

#include "common/coding/kernel.h"
#include "common/coding/matrix.h"

namespace mendcast {

using Inputs = std::vector<const uint8_t*>;
using Outputs = std::vector<uint8_t*>;

/// Appends pointers to `count` rows that lie one after another.
template <typename Byte>
void point_at_rows(std::vector<Byte*>& rows, std::type_identity_t<Byte>* first, int count,
                   size_t length) {
  for (int i = 0; i < count; ++i) rows.push_back(first + i * length);
}

/// The fastest kernel that gets a sample right. A virtual processor can claim an instruction and
/// get it wrong, as Bochs 2.7 does, and no digest would catch that in the read of a range.
Kernel best_kernel();
/// For a daemon's start: says which that is, and why any faster one was passed over.
void log_kernel();

/// Immutable, so threads may share one.
class LinearMap {
 public:
  explicit LinearMap(const Matrix& matrix, Kernel kernel = best_kernel());

  /// outputs[i] = sum over j of matrix[i][j] * inputs[j], for `length` bytes. No two overlap.
  void apply(const Inputs& inputs, const Outputs& outputs, size_t length) const;

 private:
  void compute(Outputs& from, Outputs& to, size_t length) const;

  Kernel kernel_;
  std::vector<std::pair<int, int>> copies_;  // (output, input): unit rows need no arithmetic
  std::vector<int> computed_outputs_;
  std::vector<int> used_inputs_;
  Bytes tables_;  // for ISA-L, which also takes rows that are too short for GFNI
  std::vector<uint64_t> bit_matrices_;
};

}  // namespace mendcast
