// Aligned columns for people.
#pragma once

#include <string>
#include <vector>

namespace mendcast::cli {

class Table {
 public:
  /// A heading that begins with '>' is that of a column aligned to the right.
  explicit Table(std::vector<std::string> headings);

  /// Cells are escaped here.
  void add(std::vector<std::string> cells);
  std::string text(const std::string& indent = "") const;

 private:
  std::vector<bool> to_right_;
  std::vector<std::vector<std::string>> rows_;
};

}  // namespace mendcast::cli
