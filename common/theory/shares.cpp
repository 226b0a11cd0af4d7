#include "common/theory/shares.h"

#include <algorithm>
#include <numeric>

namespace mendcast {
namespace {

// Assigns equal shares to the fastest `cost->helpers` helpers, and no packets to the rest.
std::optional<Shares> shares_of_fastest(std::optional<RepairCost> cost, const Speeds& speeds) {
  std::vector<size_t> order(speeds.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater(), [&](size_t helper) { return speeds[helper]; });
  if (!cost || speeds[order[cost->helpers - 1]] == 0) return std::nullopt;
  Shares shares(speeds.size());
  for (int i = 0; i < cost->helpers; ++i) shares[order[i]] = cost->packets;
  return shares;
}

// Finds the shares that finish soonest. Every helper starts with its whole shard. The helper that
// would finish last then gives up one packet, as long as the remaining shares suffice. A helper
// that cannot give up a packet now never can later, so this greedy search is optimal.
std::optional<Shares> soonest_shares(const Code& code, int newcomers, const Speeds& speeds) {
  const std::vector<int64_t> profile = code.profile();
  Shares shares(speeds.size());
  std::vector<size_t> reducible;
  for (size_t helper = speeds.size(); helper-- > 0;) {
    if (speeds[helper] == 0) continue;
    shares[helper] = code.alpha;
    reducible.push_back(helper);
  }
  if (!shares_suffice(profile, newcomers, shares)) return std::nullopt;
  while (!reducible.empty()) {
    const auto last = std::ranges::max_element(
        reducible, {}, [&](size_t helper) { return shares[helper] / speeds[helper]; });
    --shares[*last];
    const bool is_needed = !shares_suffice(profile, newcomers, shares);
    if (is_needed) ++shares[*last];
    if (is_needed || shares[*last] == 0) reducible.erase(last);
  }
  return shares;
}

}  // namespace

std::optional<Shares> helper_shares(const Code& code, Strategy strategy, int newcomers,
                                    const Speeds& speeds) {
  const auto full_speed_helpers = static_cast<int>(std::ranges::count(speeds, 1));
  const std::optional<RepairCost> cost = helper_cost(
      code, strategy, newcomers,
      strategy == Strategy::cooperative ? full_speed_helpers : static_cast<int>(speeds.size()));
  if (!cost || cost->helpers <= full_speed_helpers || strategy == Strategy::whole_file)
    return shares_of_fastest(cost, speeds);
  return soonest_shares(code, newcomers, speeds);
}

}  // namespace mendcast
