// The trade-off as a picture.
#pragma once

#include "common/theory/tradeoff.h"

namespace mendcast::report {

struct Chart {
  struct Line {
    std::string name;
    Curve curve;
    bool shown_whole = true;  ///< If not, it may run out of the picture.
  };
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

/// The paper's figure: broadcast, cooperative and single-node repair.
Chart paper_chart(int k, int d, int r);

/// Lines differ in their dashes as well as their colours. No text in `chart` may hold markup.
std::string to_svg(const Chart& chart);

}  // namespace mendcast::report
