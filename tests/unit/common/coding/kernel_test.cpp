// Compares every coding kernel with ISA-L. The GFNI kernel's loops also run on SIMDe's emulation of
// the instruction, so they are tested even on processors without GFNI.
#include <simde/x86/gfni.h>

#include <algorithm>

#include "common/coding/gfni.h"
#include "common/coding/linear_map.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

using Multiply = std::function<void(const Matrix&, const Inputs&, const Outputs&, size_t length)>;

Multiply with_kernel(Kernel kernel) {
  return [=](const Matrix& matrix, const Inputs& inputs, const Outputs& outputs, size_t length) {
    LinearMap(matrix, kernel).apply(inputs, outputs, length);
  };
}

// Compares `multiply` with ISA-L. The rows are unaligned, and each is followed by a gap that must
// not be overwritten.
void expect_same_as_isal(const Multiply& multiply, const std::vector<int>& lengths) {
  for (const int length : lengths) {
    for (int rows = 1; rows <= 15; ++rows) {
      const int columns = 1 + (rows + length) % 6;
      const Matrix matrix =
          *Matrix::from_bytes(seeded_bytes(rows * columns, rows * length), columns);
      const size_t stride = length + 3;
      const std::string data = seeded_bytes(columns * stride + 1, length);
      const auto result_of = [&](const Multiply& how) {
        Bytes result(rows * stride + 1, 0xa5);
        Inputs inputs;
        Outputs outputs;
        point_at_rows(inputs, bytes_of(data).data() + 1, columns, stride);
        point_at_rows(outputs, result.data() + 1, rows, stride);
        how(matrix, inputs, outputs, length);
        return result;
      };
      ASSERT_TRUE(result_of(multiply) == result_of(with_kernel(Kernel::isal)))
          << rows << " rows of " << length;
    }
  }
}

TEST(Kernels, AllKernelsThatThisProcessorSupportsAgreeWithIsal) {
  if (usable_kernels().size() == 1) GTEST_SKIP() << "this processor has no GFNI";
  for (const Kernel kernel : usable_kernels()) {
    SCOPED_TRACE(to_string(kernel));
    expect_same_as_isal(with_kernel(kernel), {1, 63, 127, 128, 129, 155, 4097, 8191, 16392});
  }
  EXPECT_EQ(best_kernel(), usable_kernels().back());
}

struct ModelledGfni {
  using Vector = simde__m128i;
  static Vector broadcast(uint64_t cell) {
    return simde_mm_set1_epi64x(static_cast<int64_t>(cell));
  }
  static Vector multiply(Vector bytes, Vector factor) {
    return simde_mm_gf2p8affine_epi64_epi8(bytes, factor, 0);
  }
};

TEST(Kernels, EmulatedGfniAgreesWithIsal) {
  expect_same_as_isal(
      [](const Matrix& matrix, const Inputs& inputs, const Outputs& outputs, size_t length) {
        std::vector<uint64_t> cells;
        std::ranges::transform(matrix.bytes(), std::back_inserter(cells), bit_matrix);
        gfni::apply<ModelledGfni, 7>(
            {cells.data(), outputs.size(), inputs.size(), inputs.data(), outputs.data(), length});
      },
      {128, 129, 155, 191, 256, 1001});
}

}  // namespace
}  // namespace mendcast
