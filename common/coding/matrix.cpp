#include "common/coding/matrix.h"

#include <algorithm>

#include "common/base/error.h"
#include "common/coding/field.h"

namespace mendcast {
namespace {

// Incremental Gaussian elimination, which keeps rows in echelon form. Pivots are chosen among the
// first `columns` cells of a row. Any further cells undergo the same row operations.
class Echelon {
 public:
  explicit Echelon(int columns) : columns_(columns) {}

  // Reduces `row` by the rows added so far. Returns its first non-zero column, or std::nullopt if
  // the row is in their span.
  std::optional<int> reduce(Bytes& row) const {
    for (const auto& [pivot, kept] : rows_) {
      gf::add_multiple(&row[pivot], &kept[pivot], row[pivot], row.size() - pivot);
    }
    const auto end = row.begin() + columns_;
    const auto left = std::find_if(row.begin(), end, [](uint8_t cell) { return cell != 0; });
    return left == end ? std::nullopt : std::optional<int>(left - row.begin());
  }

  // Adds `row` and returns true, unless it is in the span of the rows added so far.
  bool add(Bytes row) {
    const std::optional<int> pivot = std::ssize(rows_) < columns_ ? reduce(row) : std::nullopt;
    if (!pivot) return false;
    gf::scale(row.data(), gf::inverse(row[*pivot]), row.size());
    rows_.emplace_back(*pivot, std::move(row));
    return true;
  }

 private:
  int columns_;
  std::vector<std::pair<int, Bytes>> rows_;
};

Bytes padded_row(const Matrix& matrix, int i, int extra) {
  Bytes row(matrix.columns() + extra);
  std::copy_n(matrix.row(i), matrix.columns(), row.begin());
  return row;
}

}  // namespace

Matrix Matrix::identity(int size) {
  Matrix matrix(size, size);
  for (int i = 0; i < size; ++i) matrix.row(i)[i] = 1;
  return matrix;
}

std::optional<Matrix> Matrix::from_bytes(std::string_view cells, int columns) {
  if (columns <= 0 || cells.empty() || cells.size() % columns != 0) return std::nullopt;
  Matrix matrix(static_cast<int>(cells.size() / columns), columns);
  std::ranges::copy(bytes_of(cells), matrix.cells_.begin());
  return matrix;
}

void Matrix::append(const Matrix& below) {
  if (rows_ == 0) columns_ = below.columns_;
  REQUIRE(columns_ == below.columns_);
  cells_.insert(cells_.end(), below.cells_.begin(), below.cells_.end());
  rows_ += below.rows_;
}

Matrix Matrix::select(const std::vector<int>& row_numbers) const {
  Matrix chosen(static_cast<int>(row_numbers.size()), columns_);
  for (int i = 0; i < chosen.rows_; ++i) std::copy_n(row(row_numbers[i]), columns_, chosen.row(i));
  return chosen;
}

Matrix operator*(const Matrix& left, const Matrix& right) {
  REQUIRE(left.columns() == right.rows());
  Matrix product(left.rows(), right.columns());
  for (int i = 0; i < left.rows(); ++i) {
    for (int j = 0; j < left.columns(); ++j) {
      gf::add_multiple(product.row(i), right.row(j), left.row(i)[j], right.columns());
    }
  }
  return product;
}

Matrix stacked(const std::vector<Matrix>& matrices) {
  Matrix all;
  for (const Matrix& matrix : matrices) all.append(matrix);
  return all;
}

std::vector<int> used_columns(const Matrix& matrix) {
  std::vector<int> used;
  for (int j = 0; j < matrix.columns(); ++j) {
    int i = 0;
    while (i < matrix.rows() && matrix.row(i)[j] == 0) ++i;
    if (i < matrix.rows()) used.push_back(j);
  }
  return used;
}

std::vector<int> independent_rows(const Matrix& matrix) {
  Echelon echelon(matrix.columns());
  std::vector<int> found;
  for (int i = 0; i < matrix.rows(); ++i) {
    if (echelon.add(padded_row(matrix, i, 0))) found.push_back(i);
  }
  return found;
}

std::optional<Matrix> express(const Matrix& wanted, const Matrix& given) {
  REQUIRE(wanted.columns() == given.columns());
  // Each row is augmented with cells that record which combination of `given` it equals.
  Echelon echelon(given.columns());
  for (int i = 0; i < given.rows(); ++i) {
    Bytes row = padded_row(given, i, given.rows());
    row[given.columns() + i] = 1;
    echelon.add(std::move(row));
  }
  Matrix solution(wanted.rows(), given.rows());
  for (int i = 0; i < wanted.rows(); ++i) {
    Bytes row = padded_row(wanted, i, given.rows());
    if (echelon.reduce(row)) return std::nullopt;
    std::copy(row.begin() + given.columns(), row.end(), solution.row(i));
  }
  return solution;
}

}  // namespace mendcast
