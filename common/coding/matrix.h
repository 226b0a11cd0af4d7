// Small dense matrices over GF(2^8).
#pragma once

#include <optional>
#include <vector>

#include "common/base/bytes.h"

namespace mendcast {

/// A matrix of coefficients, stored in row-major order.
class Matrix {
 public:
  Matrix() = default;
  /// Creates a matrix of zeros.
  Matrix(int rows, int columns)
      : rows_(rows), columns_(columns), cells_(static_cast<size_t>(rows) * columns) {}
  static Matrix identity(int size);
  /// Creates a matrix from cells in row-major order. Returns std::nullopt if `cells` is empty or is
  /// not a whole number of rows.
  static std::optional<Matrix> from_bytes(std::string_view cells, int columns);

  int rows() const { return rows_; }
  int columns() const { return columns_; }
  uint8_t* row(int i) { return cells_.data() + static_cast<size_t>(i) * columns_; }
  const uint8_t* row(int i) const { return cells_.data() + static_cast<size_t>(i) * columns_; }
  std::string bytes() const { return std::string(text_of(cells_)); }

  /// Appends the rows of `below`. If this matrix has no rows, it adopts the width of `below`.
  void append(const Matrix& below);
  /// Returns a matrix of the listed rows, in that order.
  Matrix select(const std::vector<int>& row_numbers) const;

  bool operator==(const Matrix&) const = default;

 private:
  int rows_ = 0;
  int columns_ = 0;
  Bytes cells_;
};

Matrix operator*(const Matrix& left, const Matrix& right);

/// Concatenates `matrices` vertically.
Matrix stacked(const std::vector<Matrix>& matrices);

/// Returns the indices of the columns that are not all zero.
std::vector<int> used_columns(const Matrix& matrix);

/// Returns the indices of the rows that are not linear combinations of earlier rows. Their count is
/// the rank.
std::vector<int> independent_rows(const Matrix& matrix);
inline int rank(const Matrix& matrix) { return static_cast<int>(independent_rows(matrix).size()); }

/// Solves X * `given` = `wanted` for X, or returns std::nullopt if there is no solution. The
/// solution uses only the rows in `independent_rows(given)`.
std::optional<Matrix> express(const Matrix& wanted, const Matrix& given);

}  // namespace mendcast
