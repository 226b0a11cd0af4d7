#include "common/planner/planner.h"

#include <algorithm>
#include <bit>
#include <numeric>

#include "common/coding/stripe.h"
#include "common/planner/rebuild.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

// An independent check of the rank profile, which shares no code with the planner. It has its own
// field arithmetic, and runs Gaussian elimination from scratch for every subset of slots.
class RankChecker {
 public:
  RankChecker() {
    for (int a = 0; a < 256; ++a) {
      for (int b = 0; b < 256; ++b) {
        int product = 0;
        for (int bit = 7; bit >= 0; --bit)
          product = (product << 1 ^ (product & 0x80 ? 0x11d : 0)) ^ (b >> bit & 1 ? a : 0);
        times_[a][b] = product;
        if (product == 1) inverse_[a] = b;
      }
    }
  }

  // Returns true if every subset of up to k slots has the rank that the profile requires. `changed`
  // is a bit mask of slots, and subsets that contain none of them are skipped.
  bool profile_holds(const Code& code, const Generator& generator, unsigned changed) const {
    const std::vector<int64_t> f = code.profile();
    // If k slots must have full rank, then so do all smaller subsets, and they need no check.
    const bool only_k_binds = f[code.k] == code.k * code.alpha;
    for (unsigned set = 1; set < 1U << code.n; ++set) {
      const int size = std::popcount(set);
      if (size > code.k || (set & changed) == 0 || (only_k_binds && size < code.k)) continue;
      if (rank_of(generator, set) < f[size] * code.width) return false;
    }
    return true;
  }

 private:
  int rank_of(const Generator& generator, unsigned set) const {
    const int columns = generator[0].columns();
    std::array<std::array<uint8_t, 64>, 64> with_pivot{};
    int rank = 0;
    for (size_t slot = 0; slot < generator.size(); ++slot) {
      for (int i = 0; (set >> slot & 1) != 0 && i < generator[slot].rows(); ++i) {
        std::array<uint8_t, 64> row{};
        std::copy_n(generator[slot].row(i), columns, row.begin());
        for (int c = 0; c < columns; ++c) {
          if (row[c] == 0) continue;
          if (with_pivot[c][c] == 0) {
            with_pivot[c] = row;
            ++rank;
            break;
          }
          const auto& scaled = times_[times_[row[c]][inverse_[with_pivot[c][c]]]];
          for (int j = c; j < columns; ++j) row[j] ^= scaled[with_pivot[c][j]];
        }
      }
    }
    return rank;
  }

  std::array<std::array<uint8_t, 256>, 256> times_{};
  std::array<uint8_t, 256> inverse_{};
};

// Plans `rounds` random repairs, and returns how many of them broke the rank profile. The new rows
// are computed from the plan itself. If `unchecked` is true, the newcomers use random coefficients
// instead of the planner's.
int broken_rounds(const std::string& text, int rounds, Strategy strategy = Strategy::broadcast,
                  bool unchecked = false) {
  const Code code = must(parse_code(text));
  const RankChecker checker;
  Random random(rounds);
  Generator generator = must(draw_generator(code, random));
  int broken = checker.profile_holds(code, generator, ~0U) ? 0 : 1;
  for (int round = 0; round < rounds; ++round) {
    std::vector<int> slots(code.n);
    std::iota(slots.begin(), slots.end(), 0);
    std::ranges::shuffle(slots, random);
    const bool mixed = strategy != Strategy::cooperative && round % 2 == 1;
    const int failures = mixed ? 1 + random() % (code.n - code.k) : code.r;
    const int down = mixed ? random() % 2 * (random() % (code.n - code.k - failures + 1)) : 0;
    const std::vector<int> lost(slots.begin(), slots.begin() + failures);
    Repair repair = must(plan_repair(code, strategy, generator, lost,
                                     {slots.begin() + failures + down, slots.end()}, random));
    EXPECT_EQ(repair.plan.rows_sent(),
              *packets_sent(code, strategy, failures, code.n - failures - down) * code.width);

    std::vector<Matrix> sources;
    sources.reserve(repair.helpers.size());
    for (const int slot : repair.helpers) sources.push_back(generator[slot]);
    Generator next = generator;
    unsigned changed = 0;
    for (int target = 0; target < failures; ++target) {
      Store& store = repair.plan.stores[target];
      if (unchecked)
        store.matrix = random_matrix(code, code.alpha, store.matrix.columns() / code.width, random);
      next[lost[target]] = stored_rows(store, carried_rows(repair.plan, sources));
      EXPECT_TRUE(unchecked || next[lost[target]] == repair.new_rows[target]);
      changed |= 1U << lost[target];
    }
    if (checker.profile_holds(code, next, changed)) {
      generator = next;
    } else {
      ++broken;
    }
  }
  return broken;
}

TEST(Planner, KeepsTheProfileAtMinimumStorage) {
  EXPECT_EQ(broken_rounds("n=11,k=4,d=9,r=2", 1000), 0);
}
TEST(Planner, KeepsTheProfileAtAnIntermediatePoint) {
  EXPECT_EQ(broken_rounds("n=11,k=4,d=9,r=2,alpha=4,beta=1", 1000), 0);
}
TEST(Planner, KeepsTheProfileAtMinimumBandwidth) {
  EXPECT_EQ(broken_rounds("n=11,k=4,d=9,r=2,alpha=9,beta=2", 1000), 0);
}
TEST(Planner, KeepsTheProfileOfAWideCode) { EXPECT_EQ(broken_rounds("n=16,k=12,d=14,r=2", 50), 0); }

TEST(Planner, KeepsTheProfileWhereRDoesNotDivideKOrExceedsIt) {
  for (const char* code : {"n=6,k=3,d=4,r=2", "n=6,k=3,d=4,r=2,alpha=3,beta=1", "n=9,k=3,d=5,r=4",
                           "n=12,k=8,d=10,r=2", "n=3,k=1,d=2,r=1"}) {
    EXPECT_EQ(broken_rounds(code, 100), 0) << code;
  }
}

TEST(Planner, EveryStrategyKeepsTheProfile) {
  for (const Strategy strategy :
       {Strategy::cooperative, Strategy::centralized, Strategy::whole_file, Strategy::unicast}) {
    EXPECT_EQ(broken_rounds("n=11,k=4,d=9,r=2", 100, strategy), 0) << to_string(strategy);
  }
}

// Plans `rounds` repairs, checking the rank profile after each. Returns the ratio of the rows that
// the helpers read to the rows that they send.
double reads_over_sends(const std::string& text, int rounds, Strategy strategy,
                        Speeds speeds = {}) {
  const Code code = must(parse_code(text));
  const RankChecker checker;
  Random random(rounds);
  Generator generator = must(draw_generator(code, random));
  std::vector<int> slots(code.n);
  std::iota(slots.begin(), slots.end(), 0);
  double read = 0;
  double sent = 0;
  for (int round = 0; round < rounds; ++round) {
    std::ranges::shuffle(slots, random);
    const auto helpers = slots.begin() + code.r;
    const Repair repair = must(plan_repair(code, strategy, generator, {slots.begin(), helpers},
                                           {helpers, slots.end()}, random, speeds));
    std::vector<Matrix> sources;
    sources.reserve(repair.helpers.size());
    for (const int slot : repair.helpers) sources.push_back(generator[slot]);
    unsigned changed = 0;
    for (int i = 0; i < code.r; ++i) {
      generator[slots[i]] = stored_rows(repair.plan.stores[i], carried_rows(repair.plan, sources));
      changed |= 1U << slots[i];
    }
    EXPECT_TRUE(checker.profile_holds(code, generator, changed)) << text << ", round " << round;
    read += repair.plan.rows_read();
    for (const Transfer& transfer : repair.plan.transfers)
      sent += transfer.inputs.empty() ? transfer.matrix.rows() : 0;
  }
  return read / sent;
}

TEST(Planner, HelpersReadLittleMoreThanTheySend) {
  for (const Strategy strategy : all_strategies)
    EXPECT_LE(reads_over_sends("n=11,k=4,d=9,r=2", 100, strategy), 1.02) << to_string(strategy);
  EXPECT_LE(reads_over_sends("n=12,k=8,d=10,r=2", 300, Strategy::broadcast), 1.06);
  EXPECT_LE(reads_over_sends("n=14,k=10,d=12,r=2", 30, Strategy::broadcast), 1.08);
}

TEST(Planner, UnequalSharesKeepTheProfile) {
  for (const Speeds& speeds : {Speeds{0}, {0.01, 0.3}, {0.25, 0.25, 0.25}, {0, 0, 0, 0, 0}}) {
    for (const char* code : {"n=11,k=4,d=9,r=2", "n=11,k=4,d=9,r=2,alpha=9,beta=2"})
      EXPECT_LE(reads_over_sends(code, 30, Strategy::broadcast, speeds), 1.1);
  }
  EXPECT_LE(reads_over_sends("n=12,k=8,d=10,r=2", 50, Strategy::centralized, {0.01}), 1.1);
}

TEST(Planner, RankCheckerCatchesUncheckedRandomCoding) {
  EXPECT_GT(broken_rounds("n=11,k=4,d=9,r=2", 100, Strategy::broadcast, true), 30);
  EXPECT_GT(broken_rounds("n=11,k=4,d=9,r=2,alpha=9,beta=2", 500, Strategy::broadcast, true), 0);
}

TEST(Rebuild, ReproducesTheRowsAndSkipsRedundantSources) {
  const Code code = must(parse_code(default_code));
  Random random(1);
  const Generator g = must(draw_generator(code, random));
  const std::vector<Matrix> sources = {g[0], g[1], g[1], g[2], g[3], g[4]};
  const Plan plan = plan_rebuild(sources, {g[9], g[10]}).value();
  EXPECT_EQ(plan.rows_sent(), 28);
  for (const Plan& form : {plan, as_unicast(plan), as_centralized(plan)}) {
    EXPECT_EQ(stored_rows(form.stores[1], carried_rows(form, sources)), g[10]);
  }
  EXPECT_EQ(plan_rebuild(sources, {g[0]})->rows_sent(), 7);
  EXPECT_FALSE(plan_rebuild({g[0], g[1], g[1], g[2]}, {g[9]}));
}

TEST(Rebuild, BasisMakesTheChosenSlotsSystematic) {
  Random random(2);
  const Generator g = must(draw_generator(must(parse_code(default_code)), random));
  const std::vector<Matrix> chosen = {g[8], g[2], g[5], g[3]};
  EXPECT_EQ(stacked(chosen) * systematic_basis(chosen).value(), Matrix::identity(28));
}

}  // namespace
}  // namespace mendcast
