#include "common/theory/tradeoff.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <tuple>

namespace mendcast {
namespace {

constexpr double epsilon = 1e-12;
constexpr size_t max_suggestions = 8;
constexpr int max_suggested_r = 4;
// The largest n to suggest. Larger codes are slow to plan, and several groups work better.
constexpr int max_suggested_n = 16;

// Returns the cut-set bound of cooperative repair. Each of the j newcomers inside a cut receives
// from the helpers outside it, and from the other r - j newcomers.
int64_t cooperative_capacity(int k, int d, int r, Point point) {
  std::vector<int64_t> f(k + 1, INT64_MAX);
  f[0] = 0;
  for (int m = 1; m <= k; ++m) {
    for (int j = 1; j <= std::min(r, m); ++j) {
      f[m] = std::min(f[m],
                      f[m - j] + j * std::min(point.alpha, (d - (m - j)) * point.beta + (r - j)));
    }
  }
  return f[k];
}

bool bends_upward(const CurvePoint& a, const CurvePoint& b, const CurvePoint& c) {
  return (b.storage.value() - a.storage.value()) * (c.tau.value() - a.tau.value()) -
             (b.tau.value() - a.tau.value()) * (c.storage.value() - a.storage.value()) >
         epsilon;
}

void sort_by_storage(Curve& curve) {
  std::ranges::sort(
      curve, {}, [](const CurvePoint& p) { return std::pair(p.storage.value(), p.tau.value()); });
}

}  // namespace

Fraction::Fraction(int64_t numerator, int64_t denominator)
    : numerator_(numerator / std::gcd(numerator, denominator)),
      denominator_(denominator / std::gcd(numerator, denominator)) {}

std::string Fraction::text() const {
  return denominator_ == 1 ? std::to_string(numerator_)
                           : fmt::format("{}/{}", numerator_, denominator_);
}

CurvePoint operating_point(int k, int d, int r, Point point) {
  const int64_t capacity = rank_profile(k, d, r, point.alpha, point.beta).back();
  return {{point.alpha, capacity}, {d * point.beta, r * capacity}, point};
}

Curve broadcast_curve(int k, int d, int r) {
  const std::vector<Point> bends = corners(k, d, r);
  Curve curve;
  for (const Point& point : bends) curve.push_back(operating_point(k, d, r, point));
  for (int64_t alpha = bends.front().alpha / bends.front().beta + 1;
       alpha * bends.back().beta < bends.back().alpha; ++alpha) {
    if (std::ranges::count(bends, Point{alpha, 1}) > 0) continue;
    curve.push_back(operating_point(k, d, r, {alpha, 1}));
    curve.back().corner = false;
  }
  sort_by_storage(curve);
  return curve;
}

Curve cooperative_curve(int k, int d, int r) {
  Curve candidates;
  for (const int64_t beta : {1, 2}) {
    const int64_t received = d * beta + r - 1;
    for (int64_t alpha = 1; alpha <= received; ++alpha) {
      const int64_t capacity = cooperative_capacity(k, d, r, {alpha, beta});
      candidates.push_back({{alpha, capacity}, {received, capacity}, {alpha, beta}});
    }
  }
  sort_by_storage(candidates);
  Curve hull;
  for (const CurvePoint& next : candidates) {
    if (!hull.empty() && next.tau.value() >= hull.back().tau.value()) continue;
    while (hull.size() >= 2 && !bends_upward(hull[hull.size() - 2], hull.back(), next))
      hull.pop_back();
    hull.push_back(next);
  }
  return hull;
}

double tau_at(const Curve& curve, double storage) {
  for (size_t i = 1; i < curve.size(); ++i) {
    const CurvePoint& left = curve[i - 1];
    const CurvePoint& right = curve[i];
    if (storage > right.storage.value()) continue;
    return std::lerp(
        left.tau.value(), right.tau.value(),
        (storage - left.storage.value()) / (right.storage.value() - left.storage.value()));
  }
  return curve.back().tau.value();
}

std::vector<Suggestion> suggest_codes(int nodes, int min_tolerance,
                                      std::optional<double> max_overhead) {
  std::vector<Suggestion> all;
  for (int r = 2; r <= max_suggested_r; ++r) {
    for (int n = 2; n <= std::min(nodes - 1, max_suggested_n); ++n) {
      // A group operates with up to r - 1 failed nodes. It should also survive one more failure
      // during the round that the r-th failure starts.
      for (int k = 1; k <= n - std::max(min_tolerance, r + 1); ++k) {
        const int margin = n - k - (r - 1);
        for (const CurvePoint& point : broadcast_curve(k, n - r, r)) {
          const Result<Code> code = make_code(n, k, n - r, r, point.point);
          if (!code || !check_practical(*code) ||
              overhead(*code) > max_overhead.value_or(n) + epsilon)
            continue;
          const Suggestion one{*code,
                               margin >= min_tolerance ? std::optional(margin) : std::nullopt};
          if (point.corner && n + one.spares() <= nodes) all.push_back(one);
        }
      }
    }
  }
  // This is in proportion to the yearly traffic for each byte of data.
  const auto traffic = [](const Code& code) {
    return static_cast<double>(code.n) * code.d * code.beta / code.r / code.capacity();
  };
  std::ranges::stable_sort(all, {}, [&](const Suggestion& one) {
    return std::tuple(!one.tolerate, max_overhead ? -one.losses_survived() : 0, overhead(one.code),
                      traffic(one.code));
  });
  std::vector<Suggestion> best;
  for (const Suggestion& one : all) {
    const auto beats = [&](const Suggestion& other) {
      return overhead(other.code) <= overhead(one.code) + epsilon &&
             traffic(other.code) <= traffic(one.code) + epsilon &&
             other.losses_survived() >= one.losses_survived();
    };
    if (best.size() < max_suggestions && std::ranges::none_of(best, beats)) best.push_back(one);
  }
  return best;
}

}  // namespace mendcast
