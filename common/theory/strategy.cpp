#include "common/theory/strategy.h"

#include "common/base/error.h"
#include "common/base/text.h"

namespace mendcast {
namespace {

bool at_minimum_storage(const Code& code) { return code.capacity() == code.k * code.alpha; }

// In cooperative repair, every link carries alpha / (helpers + newcomers - k) packets, which must
// be a whole number.
std::optional<RepairCost> cooperative_cost(const Code& code, int newcomers, int available) {
  if (!at_minimum_storage(code)) return std::nullopt;
  const int max_helpers = newcomers == code.r ? std::min(code.d, available) : available;
  for (int helpers = max_helpers; helpers >= code.k; --helpers) {
    const int parts = helpers + newcomers - code.k;
    if (code.alpha % parts == 0) return RepairCost{helpers, code.alpha / parts};
  }
  return std::nullopt;
}

}  // namespace

std::string to_string(Strategy strategy) {
  static constexpr std::array names = {"broadcast",   "cooperative", "single",
                                       "centralized", "whole-file",  "unicast"};
  return names[static_cast<size_t>(strategy)];
}

Result<Strategy> parse_strategy(std::string_view name) {
  std::vector<std::string> names;
  for (const Strategy strategy : all_strategies) {
    if (to_string(strategy) == name) return strategy;
    names.push_back(to_string(strategy));
  }
  return fail(ErrorKind::invalid, "'{}' is not a strategy; use one of {}", escape(name),
              join(names));
}

bool multicasts(Strategy strategy) {
  return strategy != Strategy::cooperative && strategy != Strategy::centralized &&
         strategy != Strategy::unicast;
}

Result<> check_strategy(const Code& code, Strategy strategy) {
  const int parts = code.d + code.r - code.k;
  if (strategy != Strategy::cooperative || (at_minimum_storage(code) && code.alpha % parts == 0)) {
    return {};
  }
  return fail(ErrorKind::invalid,
              "cooperative repair needs minimum storage and alpha a multiple of d+r-k; "
              "use alpha={},beta={} in the code",
              parts, code.r);
}

std::optional<RepairCost> helper_cost(const Code& code, Strategy strategy, int newcomers,
                                      int available) {
  if (available < code.k) return std::nullopt;
  if (strategy == Strategy::whole_file) return RepairCost{code.k, code.alpha};
  if (strategy == Strategy::cooperative) return cooperative_cost(code, newcomers, available);
  return repair_cost(code, newcomers, available);
}

std::optional<int> packets_sent(const Code& code, Strategy strategy, int newcomers, int available) {
  const std::optional<RepairCost> cost = strategy == Strategy::single
                                             ? repair_cost(code, 1, available + newcomers - 1)
                                             : helper_cost(code, strategy, newcomers, available);
  if (!cost) return std::nullopt;
  switch (strategy) {
    case Strategy::cooperative:
      return newcomers * (cost->helpers + newcomers - 1) * cost->packets;
    case Strategy::centralized:
      return cost->total() + (newcomers - 1) * code.alpha;
    case Strategy::single:
    case Strategy::unicast:
      return newcomers * cost->total();
    case Strategy::broadcast:
    case Strategy::whole_file:
      break;
  }
  return cost->total();
}

}  // namespace mendcast
