#include "common/planner/planner.h"

#include <algorithm>
#include <numeric>

#include "common/base/error.h"
#include "common/coding/field.h"
#include "common/planner/profile_check.h"
#include "common/planner/returns.h"

namespace mendcast {
namespace {

// An unlucky draw of the helpers' coefficients makes every draw for a newcomer fail. So a newcomer
// gets only a few draws before the helpers' coefficients are drawn again.
constexpr int draws_per_newcomer = 8;
constexpr int draws_of_helpers = 2000;
constexpr int draws_with_former_generations = 50;
constexpr size_t tries_for_each_helper = 2;
constexpr size_t starts_for_each_span = 4;
// Limits the work of `PlanSearch::reduce_reads`, which would otherwise take minutes for the widest
// codes.
constexpr double max_narrowing_steps = 1e9;

// Returns `count` consecutive integers, starting at `first`.
std::vector<int> numbers(int first, int count) {
  std::vector<int> all(count);
  std::iota(all.begin(), all.end(), first);
  return all;
}

// Returns one transfer per helper, which sends random combinations of its rows to all targets.
std::vector<Transfer> draw_broadcast(const Code& code, const Shares& shares, int targets,
                                     Random& random) {
  std::vector<Transfer> transfers;
  transfers.reserve(shares.size());
  for (int source = 0; source < std::ssize(shares); ++source) {
    Matrix matrix = shares[source] == code.alpha
                        ? Matrix::identity(code.rows())
                        : random_matrix(code, shares[source], code.alpha, random);
    transfers.push_back({source, {}, std::move(matrix), numbers(0, targets)});
  }
  return transfers;
}

// Returns the transfers of cooperative repair: from each helper to each target, and then between
// every two targets. All of `shares` must be equal.
std::vector<Transfer> draw_cooperative(const Code& code, const Shares& shares, int targets,
                                       Random& random) {
  std::vector<Transfer> transfers;
  for (int target = 0; target < targets; ++target) {
    for (Transfer& transfer : draw_broadcast(code, shares, 1, random)) {
      transfer.receivers = {target};
      transfers.push_back(std::move(transfer));
    }
  }
  const auto helpers = static_cast<int>(shares.size());
  for (int from = 0; from < targets; ++from) {
    for (int to = 0; to < targets; ++to) {
      if (from == to) continue;
      transfers.push_back({from,
                           numbers(from * helpers, helpers),
                           random_matrix(code, shares[0], helpers * shares[0], random),
                           {to}});
    }
  }
  return transfers;
}

std::vector<Transfer> draw_transfers(const Code& code, Strategy strategy, const Shares& shares,
                                     int targets, Random& random) {
  return (strategy == Strategy::cooperative ? draw_cooperative : draw_broadcast)(code, shares,
                                                                                 targets, random);
}

// Returns a store for `target` whose inputs are all the transfers that it receives.
Store draw_store_of(const Code& code, const std::vector<Transfer>& transfers, int target,
                    Random& random) {
  Store store;
  int rows_received = 0;
  for (int t = 0; t < std::ssize(transfers); ++t) {
    if (std::ranges::count(transfers[t].receivers, target) == 0) continue;
    store.inputs.push_back(t);
    rows_received += transfers[t].matrix.rows();
  }
  store.matrix = random_matrix(code, code.alpha, rows_received / code.width, random);
  return store;
}

// The unicast and centralized strategies are drawn as a broadcast, and converted afterwards.
Plan in_form_of(Strategy strategy, const Plan& plan) {
  if (strategy == Strategy::unicast) return as_unicast(plan);
  return strategy == Strategy::centralized ? as_centralized(plan) : plan;
}

// Returns the slots of the candidates that help, and their shares.
std::optional<std::pair<std::vector<int>, Shares>> choose_helpers(
    const Code& code, Strategy strategy, int targets, const std::vector<int>& candidates,
    Speeds speeds) {
  speeds.resize(candidates.size(), 1);
  std::optional<Shares> shares = helper_shares(code, strategy, targets, speeds);
  if (!shares) return std::nullopt;
  std::vector<int> helpers;
  for (size_t i = 0; i < candidates.size(); ++i) {
    if ((*shares)[i] > 0) helpers.push_back(candidates[i]);
  }
  std::erase(*shares, 0);
  return std::pair(std::move(helpers), *std::move(shares));
}

// Searches for a plan that satisfies the rank profile, and then for variants of it that read fewer
// rows from disk. It keeps the last valid plan that it found. The code's n counts the survivors and
// the newcomers.
class PlanSearch {
 public:
  PlanSearch(const Code& code, std::vector<Matrix> sources, std::vector<Matrix> survivors,
             Random& random)
      : code_(code),
        sources_(std::move(sources)),
        survivors_(std::move(survivors)),
        random_(random),
        narrowings_left_(static_cast<int>(
            std::min<double>(max_narrowing_steps / planning_steps(code), draws_of_helpers))) {}

  // Tries to draw rows for all newcomers from `transfers` so that the rank profile holds. On
  // success, makes the result the current plan and returns true.
  bool adopt(std::vector<Transfer> transfers) {
    Plan plan{std::move(transfers), {}};
    const std::vector<Matrix> carried = carried_rows(plan, sources_);
    std::vector<Matrix> slots = survivors_;
    while (std::ssize(slots) < code_.n) {
      if (!draw_store(carried, plan, slots)) return false;
    }
    repair_.plan = std::move(plan);
    repair_.new_rows.assign(slots.begin() + std::ssize(survivors_), slots.end());
    return true;
  }

  // Narrows the range of rows that each helper reads, as far as the rank profile allows.
  void reduce_reads() {
    std::vector<int> mixing;
    for (int t = 0; t < std::ssize(repair_.plan.transfers); ++t) {
      if (repair_.plan.transfers[t].inputs.empty() && share_of(t) < code_.alpha)
        mixing.push_back(t);
    }
    std::ranges::shuffle(mixing, random_);
    if (!mixing.empty()) narrow_all(mixing);
  }

  const Repair& repair() const { return repair_; }

 private:
  // Draws rows for the next target. On success, appends its Store to `plan` and its rows to
  // `slots`, and returns true.
  bool draw_store(const std::vector<Matrix>& carried, Plan& plan, std::vector<Matrix>& slots) {
    const auto target = static_cast<int>(plan.stores.size());
    for (int draw = 0; draw < draws_per_newcomer; ++draw) {
      ++repair_.draws;
      Store store = draw_store_of(code_, plan.transfers, target, random_);
      const Matrix rows = stored_rows(store, carried);
      if (!keeps_profile(code_, rows, slots)) continue;
      slots.push_back(rows);
      plan.stores.push_back(std::move(store));
      return true;
    }
    return false;
  }

  // Tries to make every transfer in `chosen` send a random run of adjacent stored rows unchanged.
  // That works for most helpers, so all are tried together, and the set is halved on failure.
  void narrow_all(std::span<const int> chosen) {
    if (chosen.size() == 1) return narrow_one(chosen[0]);
    for (size_t tries = 0; tries < tries_for_each_helper * chosen.size(); ++tries) {
      std::vector<Transfer> transfers = repair_.plan.transfers;
      for (const int t : chosen) {
        const int share = share_of(t);
        transfers[t].matrix = from_run(share, random_() % (code_.alpha - share + 1), share);
      }
      if (narrowings_left_-- <= 0 || adopt(std::move(transfers))) return;
    }
    narrow_all(chosen.first(chosen.size() / 2));
    narrow_all(chosen.subspan(chosen.size() / 2));
  }

  // Looks for a short run of adjacent rows from which transfer `t` can be computed, trying the
  // shortest first.
  void narrow_one(int t) {
    for (int span = share_of(t); span < code_.alpha; ++span) {
      std::vector<int> starts = numbers(0, code_.alpha - span + 1);
      std::ranges::shuffle(starts, random_);
      starts.resize(std::min(starts.size(), starts_for_each_span));
      for (const int start : starts) {
        std::vector<Transfer> transfers = repair_.plan.transfers;
        transfers[t].matrix = from_run(share_of(t), start, span);
        if (narrowings_left_-- <= 0 || adopt(std::move(transfers))) return;
      }
    }
  }

  // Returns a matrix that computes `share` packets from the `span` adjacent packets that begin at
  // `start`.
  Matrix from_run(int share, int start, int span) {
    const Matrix run =
        Matrix::identity(code_.rows()).select(numbers(start * code_.width, span * code_.width));
    return span == share ? run : random_matrix(code_, share, span, random_) * run;
  }

  int share_of(int t) const { return repair_.plan.transfers[t].matrix.rows() / code_.width; }

  const Code& code_;
  const std::vector<Matrix> sources_;
  const std::vector<Matrix> survivors_;
  Random& random_;
  int narrowings_left_;
  Repair repair_;
};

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

std::optional<Repair> outline_repair(const Code& code, Strategy strategy, int targets,
                                     const std::vector<int>& candidates, Speeds speeds) {
  const auto chosen = choose_helpers(code, strategy, targets, candidates, std::move(speeds));
  if (!chosen) return std::nullopt;
  Random random(targets);
  Plan plan{draw_transfers(code, strategy, chosen->second, targets, random), {}};
  for (int target = 0; target < targets; ++target)
    plan.stores.push_back(draw_store_of(code, plan.transfers, target, random));
  return Repair{in_form_of(strategy, plan), chosen->first};
}

Result<Repair> plan_repair(const Code& code, Strategy strategy, const Generator& generator,
                           const std::vector<int>& lost, const std::vector<int>& candidates,
                           Random& random, Speeds speeds, const std::vector<Matrix>& former) {
  const auto targets = static_cast<int>(lost.size());
  const auto chosen = choose_helpers(code, strategy, targets, candidates, speeds);
  if (!chosen) {
    return fail(ErrorKind::unavailable, "{} repair of {} slots cannot be done with {} helpers",
                to_string(strategy), targets,
                std::ssize(candidates) - std::ranges::count(speeds, 0));
  }
  const auto& [helpers, shares] = *chosen;
  std::vector<Matrix> sources;
  sources.reserve(helpers.size());
  for (const int slot : helpers) sources.push_back(generator[slot]);
  std::vector<Matrix> survivors;
  for (int slot = 0; slot < code.n; ++slot) {
    if (std::ranges::count(lost, slot) == 0) survivors.push_back(generator[slot]);
  }

  Code wider = code;
  for (const Matrix& rows : former) {
    if (wider.n == code.n + max_former_generations(code) || !keeps_profile(code, rows, survivors))
      continue;
    survivors.push_back(rows);
    ++wider.n;
  }

  // Whatever repairs came before, a valid plan exists in which helpers combine all their rows. The
  // search therefore starts with such a plan.
  PlanSearch search(wider, std::move(sources), std::move(survivors), random);
  for (int draw = 0; draw < draws_of_helpers; ++draw) {
    if (wider.n > code.n && draw == draws_with_former_generations)
      return plan_repair(code, strategy, generator, lost, candidates, random, std::move(speeds));
    if (!search.adopt(draw_transfers(code, strategy, shares, targets, random))) continue;
    search.reduce_reads();
    Repair repair = search.repair();
    repair.helpers = helpers;
    repair.plan = in_form_of(strategy, repair.plan);
    return repair;
  }
  return out_of_draws(code);
}

}  // namespace mendcast
