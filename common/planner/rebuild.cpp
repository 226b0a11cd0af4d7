#include "common/planner/rebuild.h"

#include <map>

#include "common/coding/stripe.h"

namespace mendcast {

std::optional<Plan> plan_rebuild(const std::vector<Matrix>& sources,
                                 const std::vector<Matrix>& targets) {
  if (sources.empty()) return std::nullopt;
  const Matrix offered = stacked(sources);
  const std::optional<Matrix> solution = express(stacked(targets), offered);
  if (!solution) return std::nullopt;

  const int rows = sources[0].rows();
  const std::vector<int> sent = used_columns(*solution);
  std::map<int, std::vector<int>> sent_by_source;
  for (const int j : sent) sent_by_source[j / rows].push_back(j % rows);

  Plan plan;
  std::vector<int> inputs;
  std::vector<int> receivers;
  while (receivers.size() < targets.size()) receivers.push_back(static_cast<int>(receivers.size()));
  for (const auto& [source, source_rows] : sent_by_source) {
    inputs.push_back(static_cast<int>(plan.transfers.size()));
    plan.transfers.push_back({source, {}, Matrix::identity(rows).select(source_rows), receivers});
  }
  const Matrix received = offered.select(sent);
  for (const Matrix& target : targets) plan.stores.push_back({inputs, *express(target, received)});
  return plan;
}

std::optional<Plan> plan_salvage(const std::vector<Matrix>& sources, const Matrix& target) {
  std::optional<Matrix> solution =
      sources.empty() ? std::nullopt : express(target, stacked(sources));
  if (!solution) return std::nullopt;
  Plan plan{.stores = {{{}, *std::move(solution)}}};
  for (int source = 0; source < std::ssize(sources); ++source) {
    plan.stores[0].inputs.push_back(source);
    plan.transfers.push_back({source, {}, Matrix::identity(target.rows()), {0}});
  }
  return plan;
}

std::optional<Matrix> systematic_basis(const std::vector<Matrix>& slots) {
  if (slots.empty()) return std::nullopt;
  const Matrix all = stacked(slots);
  return express(Matrix::identity(all.columns()), all.select(independent_rows(all)));
}

}  // namespace mendcast
