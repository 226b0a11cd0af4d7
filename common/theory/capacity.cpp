#include "common/theory/capacity.h"

#include <algorithm>
#include <limits>
#include <map>
#include <numeric>

namespace mendcast {
namespace {

// Every cut of the flow graph has the value a*alpha + b*beta. Returns the smallest b for each a.
std::map<int64_t, int64_t> cheapest_cuts(int k, int d, int r) {
  std::vector<std::map<int64_t, int64_t>> cuts(k + 1);
  cuts[0][0] = 0;
  for (int m = 1; m <= k; ++m) {
    const auto offer = [&](int64_t a, int64_t b) {
      int64_t& smallest = cuts[m].try_emplace(a, b).first->second;
      smallest = std::min(smallest, b);
    };
    for (int j = 1; j <= std::min(r, m); ++j) {
      for (const auto& [a, b] : cuts[m - j]) {
        offer(a + j, b);
        offer(a, b + d - (m - j));
      }
    }
  }
  return cuts[k];
}

}  // namespace

std::vector<int64_t> rank_profile(int k, int d, int r, int64_t alpha, int64_t beta) {
  std::vector<int64_t> f(k + 1, std::numeric_limits<int64_t>::max());
  f[0] = 0;
  for (int m = 1; m <= k; ++m) {
    for (int j = 1; j <= std::min(r, m); ++j) {
      f[m] = std::min(f[m], f[m - j] + std::min(j * alpha, (d - (m - j)) * beta));
    }
  }
  return f;
}

std::vector<Point> corners(int k, int d, int r) {
  // The capacity is the lower envelope of the cuts. Follow the envelope as alpha/beta grows.
  const std::map<int64_t, int64_t> cuts = cheapest_cuts(k, d, r);
  std::vector<Point> found;
  for (int64_t slope = k; slope > 0;) {
    std::optional<Point> nearest;
    int64_t next_slope = 0;
    for (const auto& [a, b] : cuts) {
      if (a >= slope) break;
      const Point crossing{b - cuts.at(slope), slope - a};
      if (!nearest || crossing.alpha * nearest->beta < nearest->alpha * crossing.beta) {
        nearest = crossing;
        next_slope = a;
      }
    }
    const int64_t common = std::gcd(nearest->alpha, nearest->beta);
    found.push_back({nearest->alpha / common, nearest->beta / common});
    slope = next_slope;
  }
  return found;
}

// In the worst cut, the helpers with the largest shares are on the collector's side, where what
// they send adds no information.
bool shares_suffice(const std::vector<int64_t>& profile, int newcomers, Shares shares) {
  std::ranges::sort(shares, std::greater());
  for (int m = 1; m < std::ssize(profile); ++m) {
    for (int j = 1; j <= std::min(newcomers, m); ++j) {
      const auto outside = shares.begin() + std::min<size_t>(m - j, shares.size());
      if (std::accumulate(outside, shares.end(), profile[m - j]) < profile[m]) return false;
    }
  }
  return true;
}

}  // namespace mendcast
