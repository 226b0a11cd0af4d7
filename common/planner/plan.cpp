#include "common/planner/plan.h"

#include <algorithm>
#include <map>

#include "common/base/error.h"

namespace mendcast {
namespace {

// Returns the rows of the transfers in `inputs`, stacked in that order.
Matrix received(const std::vector<int>& inputs, const std::vector<Matrix>& carried) {
  Matrix rows;
  for (const int input : inputs) rows.append(carried[input]);
  return rows;
}

}  // namespace

int Plan::rows_sent() const {
  int rows = 0;
  for (const Transfer& transfer : transfers) rows += transfer.matrix.rows();
  return rows;
}

int Plan::rows_read() const {
  int rows = 0;
  for (const Transfer& transfer : transfers) {
    if (transfer.inputs.empty()) rows += static_cast<int>(used_columns(transfer.matrix).size());
  }
  return rows;
}

bool Plan::multicasts() const {
  return std::ranges::any_of(transfers, [](const Transfer& t) { return t.receivers.size() > 1; });
}

int Plan::relay_depth() const {
  std::vector<int> depths(transfers.size());
  for (size_t t = 0; t < transfers.size(); ++t) {
    for (const int input : transfers[t].inputs) depths[t] = std::max(depths[t], depths[input] + 1);
  }
  return depths.empty() ? 0 : std::ranges::max(depths);
}

std::vector<Matrix> carried_rows(const Plan& plan, const std::vector<Matrix>& sources) {
  std::vector<Matrix> carried;
  carried.reserve(plan.transfers.size());
  for (const Transfer& transfer : plan.transfers) {
    carried.push_back(transfer.matrix * (transfer.inputs.empty()
                                             ? sources[transfer.sender]
                                             : received(transfer.inputs, carried)));
  }
  return carried;
}

Matrix stored_rows(const Store& store, const std::vector<Matrix>& carried) {
  return store.matrix * received(store.inputs, carried);
}

Plan as_unicast(const Plan& plan) {
  Plan result;
  std::map<std::pair<int, int>, int> copy_for;  // (transfer, receiver) -> its number in `result`
  const auto renumbered = [&](std::vector<int> inputs, int target) {
    for (int& input : inputs) input = copy_for.at({input, target});
    return inputs;
  };
  for (int t = 0; t < std::ssize(plan.transfers); ++t) {
    const Transfer& transfer = plan.transfers[t];
    for (const int receiver : transfer.receivers) {
      copy_for[{t, receiver}] = static_cast<int>(result.transfers.size());
      result.transfers.push_back({transfer.sender,
                                  renumbered(transfer.inputs, transfer.sender),
                                  transfer.matrix,
                                  {receiver}});
    }
  }
  for (int target = 0; target < std::ssize(plan.stores); ++target) {
    const Store& store = plan.stores[target];
    result.stores.push_back({renumbered(store.inputs, target), store.matrix});
  }
  return result;
}

Plan as_centralized(const Plan& plan, int hub) {
  Plan result = plan;
  for (Transfer& transfer : result.transfers) {
    REQUIRE(transfer.inputs.empty());
    transfer.receivers = {hub};
  }
  for (int target = 0; target < std::ssize(plan.stores); ++target) {
    if (target == hub) continue;
    const Store& store = plan.stores[target];
    result.stores[target] = {{static_cast<int>(result.transfers.size())},
                             Matrix::identity(store.matrix.rows())};
    result.transfers.push_back({hub, store.inputs, store.matrix, {target}});
  }
  return result;
}

}  // namespace mendcast
