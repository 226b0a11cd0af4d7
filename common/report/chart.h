// Draws the trade-off between storage and repair traffic as an SVG chart.
#pragma once

#include "common/theory/tradeoff.h"

namespace mendcast::report {

struct Chart {
  struct Line {
    std::string name;
    Curve curve;
    bool shown_whole = true;  ///< If false, the axes are not extended to fit this line.
  };
  /// A labelled point, such as a measurement.
  struct Mark {
    std::string name;
    double storage;
    double tau;
  };

  std::string title;
  std::string caption;
  std::vector<Line> lines;
  std::vector<Mark> marks;
};

/// Returns the paper's figure, which compares broadcast, cooperative and single-node repair.
Chart paper_chart(int k, int d, int r);

/// Renders `chart`. Lines differ in dash pattern as well as in colour. Text is not escaped, so it
/// must not contain markup.
std::string to_svg(const Chart& chart);

}  // namespace mendcast::report
