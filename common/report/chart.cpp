#include "common/report/chart.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace mendcast::report {
namespace {

constexpr double width = 800, height = 560;
constexpr double left = 70, right = 770, top = 50, bottom = 470;
constexpr double line_height = 15;

struct Pen {
  const char* colour;
  const char* dashes;
};
constexpr std::array<Pen, 5> pens = {{{"#0072b2", "none"},
                                      {"#d55e00", "9 4"},
                                      {"#666666", "2 4"},
                                      {"#009e73", "12 3 2 3"},
                                      {"#a1487f", "5 3"}}};

// Maps values to pixels, with round numbers for ticks. A wide range gets a logarithmic scale, so
// that the worst strategies do not crowd the good ones together.
class Axis {
 public:
  // `lead` is the margin before the smallest value, as a fraction of the range.
  Axis(const std::vector<double>& values, double lead, double first_pixel, double last_pixel)
      : first_pixel_(first_pixel), last_pixel_(last_pixel) {
    const auto [lowest, highest] = std::ranges::minmax(values);
    const double span = std::max(highest - lowest, highest / 20);
    logarithmic_ = highest > 2.5 * lowest;
    first_ = logarithmic_ ? lowest * std::pow(lowest / highest, lead) : lowest - lead * span;
    last_ = highest + span / 12;
    step_ = std::pow(10, std::floor(std::log10(span / 8)));
    step_ *= span / step_ > 50 ? 10 : span / step_ > 20 ? 5 : span / step_ > 10 ? 2 : 1;
  }

  double pixel(double value) const {
    return std::lerp(first_pixel_, last_pixel_,
                     logarithmic_ ? std::log(value / first_) / std::log(last_ / first_)
                                  : (value - first_) / (last_ - first_));
  }
  std::vector<double> ticks() const {
    std::vector<double> all;
    for (int i = std::max(std::ceil(first_ / step_), 1.0); i * step_ <= last_; ++i)
      all.push_back(i * step_);
    return all;
  }

 private:
  double first_pixel_;
  double last_pixel_;
  bool logarithmic_;
  double first_;
  double last_;
  double step_;
};

std::string label(double x, double y, const std::string& words, const char* style = "") {
  return fmt::format("<text x='{:.1f}' y='{:.1f}' {}>{}</text>\n", x, y, style, words);
}

std::string grid(const Axis& x, const Axis& y) {
  std::string svg;
  for (const double tick : x.ticks()) {
    svg += fmt::format("<path d='M{:.1f} {}V{}' stroke='#e6e6e6'/>\n", x.pixel(tick), top, bottom) +
           label(x.pixel(tick), bottom + 18, fmt::format("{:.4g}", tick), "text-anchor='middle'");
  }
  for (const double tick : y.ticks()) {
    svg += fmt::format("<path d='M{} {:.1f}H{}' stroke='#e6e6e6'/>\n", left, y.pixel(tick), right) +
           label(left - 8, y.pixel(tick) + 4, fmt::format("{:.4g}", tick), "text-anchor='end'");
  }
  return svg +
         label((left + right) / 2, bottom + 42, "stored on each node, as a share of the file",
               "text-anchor='middle'") +
         label(-(top + bottom) / 2, 20, "τ: sent for each newcomer, as a share of the file",
               "text-anchor='middle' transform='rotate(-90)'");
}

// Draws a curve and its entry in the legend.
std::string line_and_legend(const Chart::Line& line, size_t number, const Axis& x, const Axis& y) {
  const Pen& pen = pens[number % pens.size()];
  std::string path;
  std::string corners;
  for (const CurvePoint& point : line.curve) {
    const double px = x.pixel(point.storage.value()), py = y.pixel(point.tau.value());
    path += fmt::format("{}{:.1f} {:.1f}", path.empty() ? 'M' : 'L', px, py);
    if (point.corner)
      corners +=
          fmt::format("<circle cx='{:.1f}' cy='{:.1f}' r='2.5' fill='{}'/>\n", px, py, pen.colour);
  }
  const double legend_y = top + 22 + 19.0 * number;
  return fmt::format(
             "<g clip-path='url(#plot)'><path d='{}h{}M{} {}h40' fill='none' stroke='{}' "
             "stroke-width='2' stroke-dasharray='{}'/>\n{}</g>\n",
             path, width, right - 230, legend_y - 4, pen.colour, pen.dashes, corners) +
         label(right - 182, legend_y, line.name);
}

// Draws the marks, and places their labels clear of the curves: to the left for a mark at minimum
// storage, and otherwise well above the mark. A label that would overlap the one above it is moved
// down.
std::string marks(const Chart& chart, const Axis& x, const Axis& y) {
  std::vector<Chart::Mark> all = chart.marks;
  std::ranges::sort(all, std::greater(), &Chart::Mark::tau);
  const double min_storage = chart.lines.at(0).curve.front().storage.value();
  std::string svg;
  double label_y = 0;
  for (const Chart::Mark& mark : all) {
    const double px = x.pixel(mark.storage), py = y.pixel(mark.tau);
    svg += fmt::format("<path d='M{:.1f} {:.1f}m0-5l5 5-5 5-5-5z' fill='#111'/>\n", px, py);
    if (mark.storage > min_storage) {
      svg +=
          fmt::format("<path d='M{:.1f} {:.1f}v-45' stroke='#111' stroke-width='.5'/>\n", px, py) +
          label(px, py - 50, mark.name, "text-anchor='middle'");
      continue;
    }
    label_y = std::max(py + 4, label_y + line_height);
    svg += label(px - 10, label_y, mark.name, "text-anchor='end'");
  }
  return svg;
}

}  // namespace

Chart paper_chart(int k, int d, int r) {
  return {fmt::format("Repair traffic against storage, for k={} and d={}", k, d),
          "Lines are computed bounds.",
          {{fmt::format("broadcast, r={}", r), broadcast_curve(k, d, r)},
           {fmt::format("cooperative, r={}", r), cooperative_curve(k, d, r)},
           {"one node at a time", broadcast_curve(k, d, 1)}},
          {}};
}

std::string to_svg(const Chart& chart) {
  std::vector<double> storages, taus;
  for (const Chart::Line& line : chart.lines) {
    for (const CurvePoint& point : line.curve) {
      if (!line.shown_whole) break;
      storages.push_back(point.storage.value());
      taus.push_back(point.tau.value());
    }
  }
  for (const Chart::Mark& mark : chart.marks) {
    storages.push_back(mark.storage);
    taus.push_back(mark.tau);
  }
  const Axis x(storages, 0.28, left, right);
  const Axis y(taus, 0.1, bottom, top);
  std::string svg = fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='{0}' height='{1}' viewBox='0 0 {0} {1}' "
      "font-family='sans-serif' font-size='13' fill='#222'>\n"
      "<rect width='{0}' height='{1}' fill='white'/>\n",
      width, height);
  svg += fmt::format("<clipPath id='plot'><path d='M{} {}H{}V{}H{}z'/></clipPath>\n", left, top,
                     right, bottom, left);
  svg += label(left, 30, chart.title, "font-size='17' font-weight='bold'") +
         label(left, height - 18, chart.caption, "fill='#555'") + grid(x, y);
  for (size_t i = 0; i < chart.lines.size(); ++i) svg += line_and_legend(chart.lines[i], i, x, y);
  return svg + marks(chart, x, y) + "</svg>\n";
}

}  // namespace mendcast::report
