#include "common/planner/returns.h"

namespace mendcast {
namespace {

// In simulations of churn, four were as good as any larger number.
constexpr int useful_former_generations = 4;
constexpr double max_steps_with_former_generations = 1e7;

}  // namespace

int max_former_generations(const Code& code) {
  int count = useful_former_generations;
  for (; count > 0; --count) {
    const Result<Code> wider =
        make_code(code.n + count, code.k, code.d, code.r, {code.alpha, code.beta});
    if (wider && wider->width <= code.width &&
        planning_steps(*wider) <= max_steps_with_former_generations)
      break;
  }
  return count;
}

bool fits_slot(const Code& code, const std::vector<Matrix>& generator, int slot,
               const Matrix& rows) {
  std::vector<Matrix> others = generator;
  others.erase(others.begin() + slot);
  return keeps_profile(code, rows, others);
}

double round_traffic(const Code& code, int newcomers) {
  const std::optional<RepairCost> cost = repair_cost(code, newcomers, code.n - newcomers);
  return cost ? static_cast<double>(cost->total()) / code.capacity() : 1;
}

bool is_worth_reinstating(const Code& code, double missing_share) {
  return missing_share < round_traffic(code, code.r) / code.r;
}

}  // namespace mendcast
