#include "common/coding/linear_map.h"

#include <isa-l/erasure_code.h>

#include <algorithm>
#include <cstring>
#include <random>

#include "common/base/log.h"
#include "common/coding/gfni.h"

namespace mendcast {
namespace {

// The kernels read the inputs again for every few outputs. Working on one tile at a time keeps the
// inputs in cache.
constexpr size_t tile_bytes = 4096;
constexpr size_t table_bytes_per_cell = 32;

// If `row` is a unit vector, returns the position of its 1.
std::optional<int> unit_column(const uint8_t* row, int columns) {
  const uint8_t* one = std::find(row, row + columns, 1);
  if (one == row + columns || std::count(row, row + columns, 0) != columns - 1) return std::nullopt;
  return static_cast<int>(one - row);
}

Matrix test_matrix(int rows, int columns) {
  Matrix matrix(rows, columns);
  std::generate_n(matrix.row(0), rows * columns, std::minstd_rand(rows));
  return matrix;
}

// Compares the kernel's result with scalar arithmetic. The sizes are odd, so that errors do not
// cancel out and every loop has a remainder to handle.
bool passes_self_test(Kernel kernel) {
  const Matrix matrix = test_matrix(13, 3);
  const Matrix data = test_matrix(matrix.columns(), gfni::min_length + 1);
  Matrix result(matrix.rows(), data.columns());
  Inputs inputs;
  Outputs outputs;
  point_at_rows(inputs, data.row(0), data.rows(), data.columns());
  point_at_rows(outputs, result.row(0), result.rows(), result.columns());
  LinearMap(matrix, kernel).apply(inputs, outputs, data.columns());
  return result == matrix * data;
}

}  // namespace

Kernel best_kernel() {
  static const Kernel best = [] {
    std::vector<Kernel> kernels = usable_kernels();
    while (kernels.size() > 1 && !passes_self_test(kernels.back())) kernels.pop_back();
    return kernels.back();
  }();
  return best;
}

void log_kernel() {
  const Kernel fastest = usable_kernels().back();
  for (const Kernel kernel : usable_kernels()) {
    if (kernel <= best_kernel()) continue;
    log::warn(
        "not using the {} kernel: this processor advertises its instructions, but failed a "
        "self-test",
        to_string(kernel));
  }
  log::info("the arithmetic kernel is {}{}", to_string(best_kernel()),
            fastest == Kernel::isal        ? ", as this processor lacks GFNI with AVX2 or AVX-512"
            : fastest == Kernel::gfni_avx2 ? ", as this processor lacks AVX-512"
                                           : "");
}

LinearMap::LinearMap(const Matrix& matrix, Kernel kernel) : kernel_(kernel) {
  for (int i = 0; i < matrix.rows(); ++i) {
    if (const auto input = unit_column(matrix.row(i), matrix.columns())) {
      copies_.emplace_back(i, *input);
    } else {
      computed_outputs_.push_back(i);
    }
  }
  if (computed_outputs_.empty()) return;
  used_inputs_ = used_columns(matrix.select(computed_outputs_));
  if (used_inputs_.empty()) used_inputs_.push_back(0);  // The kernels need at least one input.
  Bytes cells;
  for (const int i : computed_outputs_) {
    for (const int j : used_inputs_) cells.push_back(matrix.row(i)[j]);
  }
  tables_.resize(cells.size() * table_bytes_per_cell);
  ec_init_tables(used_inputs_.size(), computed_outputs_.size(), cells.data(), tables_.data());
  if (kernel_ != Kernel::isal)
    std::ranges::transform(cells, std::back_inserter(bit_matrices_), bit_matrix);
}

void LinearMap::apply(const Inputs& inputs, const Outputs& outputs, size_t length) const {
  for (const auto& [output, input] : copies_) std::memcpy(outputs[output], inputs[input], length);
  if (computed_outputs_.empty()) return;

  Outputs from(used_inputs_.size());
  Outputs to(computed_outputs_.size());
  for (size_t done = 0; done < length;) {
    const size_t tile = length - done < 2 * tile_bytes ? length - done : tile_bytes;
    for (size_t j = 0; j < from.size(); ++j) {
      from[j] = const_cast<uint8_t*>(inputs[used_inputs_[j]]) + done;
    }
    for (size_t i = 0; i < to.size(); ++i) to[i] = outputs[computed_outputs_[i]] + done;
    compute(from, to, tile);
    done += tile;
  }
}

void LinearMap::compute(Outputs& from, Outputs& to, size_t length) const {
#ifdef __x86_64__
  if (kernel_ != Kernel::isal && length >= gfni::min_length) {
    const gfni::Work work{bit_matrices_.data(), to.size(), from.size(),
                          from.data(),          to.data(), length};
    (kernel_ == Kernel::gfni_avx512 ? gfni::apply_avx512 : gfni::apply_avx2)(work);
    return;
  }
#endif
  ec_encode_data(length, from.size(), to.size(), const_cast<uint8_t*>(tables_.data()), from.data(),
                 to.data());
}

}  // namespace mendcast
