#include "common/planner/profile_check.h"

#include <algorithm>

#include "common/coding/field.h"

namespace mendcast {
namespace {

// Checks the ranks of subsets of slots by depth-first search. Each level holds the slots that may
// still be added, reduced modulo the span of the slots already chosen. Rows are therefore shortest
// at the deep levels, where subsets are most numerous.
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

  // Returns true if the profile holds for every subset that contains the first slot of `slots`.
  bool holds(const Matrix& slots) {
    levels_[0] = slots;
    return choose(0, 0, slots.rows() / rows_, stride_);
  }

 private:
  // Extends a subset of `chosen` slots with slot `first` of the `count` at that level, whose rows
  // have `live` columns left. Returns true if the new subset and all its extensions have enough
  // rank.
  bool choose(int chosen, int first, int count, int live) {
    const int size = chosen + 1;
    const bool last = size + 1 == std::ssize(next_binding_);
    const int remaining = last ? 0 : count - first - 1;
    // The next level starts with the chosen slot, followed by the remaining candidates.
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

  // Uses row `i` to eliminate one column from the rows below it, and removes that column. Returns
  // false if row `i` is zero.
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
  std::vector<int64_t> min_rank_;  // The required rank, indexed by subset size.
  // For each subset size, the smallest size at or above it that must be checked.
  std::vector<int> next_binding_;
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
