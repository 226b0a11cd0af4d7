// Small dense matrices over GF(2^8).
#pragma once

#include <optional>
#include <vector>

#include "common/base/bytes.h"

namespace mendcast {

class Matrix {
 public:
  Matrix() = default;
  /// All zero.
  Matrix(int rows, int columns)
      : rows_(rows), columns_(columns), cells_(static_cast<size_t>(rows) * columns) {}
  static Matrix identity(int size);
  /// Row after row. Nothing if `cells` is not whole rows, or none.
  static std::optional<Matrix> from_bytes(std::string_view cells, int columns);

  int rows() const { return rows_; }
  int columns() const { return columns_; }
  uint8_t* row(int i) { return cells_.data() + static_cast<size_t>(i) * columns_; }
  const uint8_t* row(int i) const { return cells_.data() + static_cast<size_t>(i) * columns_; }
  std::string bytes() const { return std::string(text_of(cells_)); }

  /// Adds `below`'s rows under these. A matrix with no rows takes on its width.
  void append(const Matrix& below);
  Matrix select(const std::vector<int>& row_numbers) const;

  bool operator==(const Matrix&) const = default;

 private:
  int rows_ = 0;
  int columns_ = 0;
  Bytes cells_;
};

Matrix operator*(const Matrix& left, const Matrix& right);

/// One below the other.
Matrix stacked(const std::vector<Matrix>& matrices);

/// Those that are not all zero.
std::vector<int> used_columns(const Matrix& matrix);

/// The rows that are not combinations of those above them. Their count is the rank.
std::vector<int> independent_rows(const Matrix& matrix);
inline int rank(const Matrix& matrix) { return static_cast<int>(independent_rows(matrix).size()); }

/// An X with X * `given` = `wanted`, if there is one. It uses only `independent_rows(given)`.
std::optional<Matrix> express(const Matrix& wanted, const Matrix& given);

}  // namespace mendcast
