#include "common/planner/profile_check.h"

#include <algorithm>

#include "common/coding/field.h"

namespace mendcast {
namespace {

// Walks the subsets depth first. Each level holds the slots that may still join, reduced modulo
// the span of those chosen, so the rows get shorter as the subsets get more numerous.
class SubsetWalk {
 public:
  SubsetWalk(const Code& code, int slots, bool only_k)
      : rows_(code.rows()), stride_(code.columns()), levels_(code.k + 1) {
    const int largest = std::min(code.k, slots);
    for (const int64_t packets : code.profile()) min_rank_.push_back(packets * code.width);
    if (only_k) std::fill(min_rank_.begin(), min_rank_.end() - 1, 0);
    std::vector<int> sizes = only_k ? std::vector<int>() : binding_sizes(code);
    std::erase_if(sizes, [&](int size) { return size >= largest; });
    sizes.push_back(largest);
    for (int size = 0; size <= largest; ++size) {
      next_binding_.push_back(*std::ranges::lower_bound(sizes, size));
    }
    for (Matrix& level : levels_) level = Matrix(slots * rows_, stride_);
  }

  // Whether the profile holds for each subset that has the first slot of `slots`.
  bool holds(const Matrix& slots) {
    levels_[0] = slots;
    return choose(0, 0, slots.rows() / rows_, stride_);
  }

 private:
  // Adds slot `first` of the `count` at level `chosen`, whose rows have `live` columns.
  bool choose(int chosen, int first, int count, int live) {
    const int size = chosen + 1;
    const bool last = size + 1 == std::ssize(next_binding_);
    const int remaining = last ? 0 : count - first - 1;
    // Row 0 of the next level is the chosen slot, and the candidates follow it.
    Matrix& next = levels_[size];
    const int total = (remaining + 1) * rows_;
    for (int i = 0; i < total; ++i) {
      std::copy_n(levels_[chosen].row(first * rows_ + i), live, next.row(i));
    }
    for (int i = 0; i < rows_; ++i) live -= eliminate(next, i, total, live) ? 1 : 0;

    if (stride_ - live < min_rank_[size]) return false;
    if (last || live == 0) return true;
    const int wanted = next_binding_[size + 1] - size;
    for (int slot = 1; slot + wanted <= remaining + 1; ++slot) {
      if (!choose(size, slot, remaining + 1, live)) return false;
    }
    return true;
  }

  // Clears one column of the rows below `i` and drops it. False if row `i` is zero.
  static bool eliminate(Matrix& matrix, int i, int total, int live) {
    uint8_t* row = matrix.row(i);
    int pivot = live - 1;
    while (pivot >= 0 && row[pivot] == 0) --pivot;
    if (pivot < 0) return false;
    const std::array<uint8_t, 256>& over_pivot = gf::times(gf::inverse(row[pivot]));
    for (int below = i + 1; below < total; ++below) {
      uint8_t* other = matrix.row(below);
      gf::add_multiple(other, row, over_pivot[other[pivot]], pivot);
      other[pivot] = other[live - 1];
    }
    return true;
  }

  int rows_;
  int stride_;
  std::vector<Matrix> levels_;
  std::vector<int64_t> min_rank_;  // by size of subset
  std::vector<int> next_binding_;  // by size: the least size from there on that must be checked
};

bool walk(const Code& code, const Matrix& added, const std::vector<Matrix>& others, bool only_k) {
  Matrix slots = added;
  for (const Matrix& other : others) slots.append(other);
  return SubsetWalk(code, static_cast<int>(others.size()) + 1, only_k).holds(slots);
}

}  // namespace

bool keeps_profile(const Code& code, const Matrix& added, const std::vector<Matrix>& others) {
  return walk(code, added, others, false);
}

bool any_k_decode(const Code& code, const Matrix& added, const std::vector<Matrix>& others) {
  return walk(code, added, others, true);
}

}  // namespace mendcast
