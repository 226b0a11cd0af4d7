// A text table with aligned columns, for terminal output.
#pragma once

#include <string>
#include <vector>

namespace mendcast::cli {

class Table {
 public:
  /// A heading that begins with '>' makes its column right-aligned. The '>' is not printed.
  explicit Table(std::vector<std::string> headings);

  /// Adds a row. The cells are escaped for the terminal, so callers need not escape them.
  void add(std::vector<std::string> cells);
  std::string text(const std::string& indent = "") const;

 private:
  std::vector<bool> right_aligned_;
  std::vector<std::vector<std::string>> rows_;
};

}  // namespace mendcast::cli
