#include "common/planner/planner.h"

#include <algorithm>
#include <numeric>

#include "common/base/error.h"
#include "common/coding/field.h"
#include "common/planner/profile_check.h"

namespace mendcast {
namespace {

// Bad luck among the helpers dooms every draw of a newcomer, so those are given up early.
constexpr int draws_per_newcomer = 8;
constexpr int draws_of_helpers = 2000;

std::vector<int> numbers(int first, int count) {
  std::vector<int> all(count);
  std::iota(all.begin(), all.end(), first);
  return all;
}

std::vector<Transfer> draw_broadcast(const Code& code, Effort effort, int targets, Random& random) {
  std::vector<Transfer> transfers;
  transfers.reserve(effort.helpers);
  for (int source = 0; source < effort.helpers; ++source) {
    Matrix matrix = effort.packets == code.alpha
                        ? Matrix::identity(code.rows())
                        : random_matrix(code, effort.packets, code.alpha, random);
    transfers.push_back({source, {}, std::move(matrix), numbers(0, targets)});
  }
  return transfers;
}

std::vector<Transfer> draw_cooperative(const Code& code, Effort effort, int targets,
                                       Random& random) {
  std::vector<Transfer> transfers;
  for (int target = 0; target < targets; ++target) {
    for (Transfer& transfer : draw_broadcast(code, effort, 1, random)) {
      transfer.receivers = {target};
      transfers.push_back(std::move(transfer));
    }
  }
  for (int from = 0; from < targets; ++from) {
    for (int to = 0; to < targets; ++to) {
      if (from == to) continue;
      transfers.push_back({from,
                           numbers(from * effort.helpers, effort.helpers),
                           random_matrix(code, effort.packets, effort.total(), random),
                           {to}});
    }
  }
  return transfers;
}

// Adds the next target's store to `repair`, and its rows to `slots`.
bool draw_store(const Code& code, const std::vector<Matrix>& carried, Repair& repair,
                std::vector<Matrix>& slots, Random& random) {
  const auto target = static_cast<int>(repair.plan.stores.size());
  Store store;
  int rows_heard = 0;
  for (int t = 0; t < std::ssize(carried); ++t) {
    if (std::ranges::count(repair.plan.transfers[t].receivers, target) == 0) continue;
    store.inputs.push_back(t);
    rows_heard += carried[t].rows();
  }
  for (int draw = 0; draw < draws_per_newcomer; ++draw) {
    store.matrix = random_matrix(code, code.alpha, rows_heard / code.width, random);
    const Matrix rows = stored_rows(store, carried);
    if (!keeps_profile(code, rows, slots)) continue;
    slots.push_back(rows);
    repair.new_rows.push_back(rows);
    repair.plan.stores.push_back(std::move(store));
    return true;
  }
  return false;
}

Error out_of_draws(const Code& code) {
  return fail(ErrorKind::unavailable, "no coefficients were found that keep the rank profile of {}",
              to_string(code));
}

}  // namespace

Matrix random_matrix(const Code& code, int rows, int columns, Random& random) {
  Matrix matrix(rows * code.width, columns * code.width);
  for (int i = 0; i < matrix.rows(); i += code.width) {
    for (int j = 0; j < matrix.columns(); j += code.width) {
      const uint64_t bits = random();
      const uint8_t a = bits;
      const uint8_t b = bits >> 8;
      matrix.row(i)[j] = a;
      if (code.width == 1) continue;
      matrix.row(i)[j + 1] = gf::times(0x20)[b];
      matrix.row(i + 1)[j] = b;
      matrix.row(i + 1)[j + 1] = a ^ b;
    }
  }
  return matrix;
}

Result<Generator> draw_generator(const Code& code, Random& random) {
  Generator generator;
  for (int draw = 0; draw < draws_of_helpers * draws_per_newcomer; ++draw) {
    Matrix rows = random_matrix(code, code.alpha, code.capacity(), random);
    if (keeps_profile(code, rows, generator)) generator.push_back(std::move(rows));
    if (std::ssize(generator) == code.n) return generator;
  }
  return out_of_draws(code);
}

Result<Repair> plan_repair(const Code& code, Strategy strategy, const Generator& generator,
                           const std::vector<int>& lost, const std::vector<int>& candidates,
                           Random& random) {
  const auto targets = static_cast<int>(lost.size());
  const auto effort = helper_effort(code, strategy, targets, static_cast<int>(candidates.size()));
  if (!effort) {
    return fail(ErrorKind::unavailable, "{} repair of {} slots cannot be done with {} helpers",
                to_string(strategy), targets, candidates.size());
  }
  const std::vector<int> helpers(candidates.begin(), candidates.begin() + effort->helpers);
  std::vector<Matrix> sources;
  sources.reserve(helpers.size());
  for (const int slot : helpers) sources.push_back(generator[slot]);
  std::vector<Matrix> kept;
  for (int slot = 0; slot < code.n; ++slot) {
    if (std::ranges::count(lost, slot) == 0) kept.push_back(generator[slot]);
  }

  const auto draw_transfers = strategy == Strategy::cooperative ? draw_cooperative : draw_broadcast;
  for (int draw = 0; draw < draws_of_helpers; ++draw) {
    Repair repair{{draw_transfers(code, *effort, targets, random), {}}, helpers, {}};
    const std::vector<Matrix> carried = carried_rows(repair.plan, sources);
    std::vector<Matrix> slots = kept;
    while (std::ssize(slots) < code.n && draw_store(code, carried, repair, slots, random)) {
    }
    if (std::ssize(slots) < code.n) continue;
    if (strategy == Strategy::unicast) repair.plan = as_unicast(repair.plan);
    if (strategy == Strategy::centralized) repair.plan = as_centralized(repair.plan);
    return repair;
  }
  return out_of_draws(code);
}

}  // namespace mendcast
