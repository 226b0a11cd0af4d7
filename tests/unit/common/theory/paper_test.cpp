// Checks the claims of Hu, Sung and Chan's paper on broadcast repair, with one test for each claim.
#include <algorithm>

#include "common/planner/simulation.h"
#include "common/theory/durability.h"
#include "common/theory/tradeoff.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

template <typename Check>
void for_small_codes(Check check) {
  for (int k = 1; k <= 5; ++k) {
    for (int d = k; d <= k + 3; ++d) {
      for (int r = 1; r <= 4; ++r) {
        for (const CurvePoint& each : broadcast_curve(k, d, r)) {
          const Code code = must(make_code(d + r + k % 2, k, d, r, each.point));
          SCOPED_TRACE(to_string(code));
          check(code);
        }
      }
    }
  }
}

// Returns the smallest min-cut between the source and any set of k nodes, after the rounds in
// `history`.
int64_t smallest_cut(const Code& code, const History& history) {
  std::vector<std::vector<int>> collectors;
  for_each_subset(code.n, code.k, [&](const std::vector<int>& slots) {
    collectors.push_back(slots);
    return true;
  });
  return FlowGraph(code, history).min_cut(collectors);
}

// Returns the smallest min-cut over every way of appending `rounds` rounds to `history`. Every
// surviving node is a helper.
int64_t capacity_after(const Code& code, const History& history, int rounds) {
  if (rounds == 0) return smallest_cut(code, history);
  int64_t smallest = INT64_MAX;
  for_each_subset(code.n, code.r, [&](const std::vector<int>& failed) {
    History longer = history;
    longer.push_back({failed, {}});
    for (int slot = 0; slot < code.n; ++slot) {
      if (std::ranges::count(failed, slot) == 0) longer.back().helpers.push_back(slot);
    }
    smallest = std::min(smallest, capacity_after(code, longer, rounds - 1));
    return !history.empty();  // by symmetry, one first round is enough
  });
  return smallest;
}

TEST(Paper, WorstCaseOfTheorem2HasAMinCutOfExactlyB) {
  for_small_codes([](const Code& code) {
    const auto [history, collector] = worst_case(code);
    EXPECT_EQ(FlowGraph(code, history).min_cut({collector}), code.capacity());
  });
}

TEST(Paper, NoHistoryHasAMinCutBelowB) {
  Random random(1);
  for_small_codes([&](const Code& code) {
    History history;
    for (uint64_t rounds = random() % 10; rounds > 0; --rounds)
      history.push_back(random_round(code, random));
    EXPECT_GE(smallest_cut(code, history), code.capacity());
  });
}

TEST(Paper, CapacityNeverRisesWithMoreRoundsAndEqualsBAfterKRounds) {
  for (const char* text : {"n=5,k=3,d=3,r=2,alpha=3,beta=1", "n=5,k=3,d=4,r=1,alpha=4,beta=1"}) {
    const Code code = must(parse_code(text));
    std::vector<int64_t> capacities;
    for (int rounds = 0; rounds <= code.k + 1; ++rounds)
      capacities.push_back(capacity_after(code, {}, rounds));
    EXPECT_TRUE(std::ranges::is_sorted(capacities, std::greater())) << text;
    EXPECT_GT(capacities[0], code.capacity());
    EXPECT_EQ(capacities[code.k], code.capacity());
    EXPECT_EQ(capacities[code.k + 1], code.capacity());
  }
}

TEST(Paper, ClosedFormsHoldWhenRDividesK) {
  for_small_codes([](const Code& code) {
    const int k = code.k, d = code.d, r = code.r;
    if (k % r != 0) return;
    int sum = 0;
    for (int j = 0; j < k / r; ++j) sum += std::min(r * code.alpha, (d - j * r) * code.beta);
    EXPECT_EQ(code.capacity(), sum);
    EXPECT_EQ(broadcast_curve(k, d, r).front().tau, Fraction(d, k * (d + r - k)));
    EXPECT_EQ(broadcast_curve(k, d, r).back().tau, Fraction(2 * d, k * (2 * d + r - k)));
    EXPECT_EQ(cooperative_curve(k, d, r).front().tau, Fraction(d + r - 1, k * (d + r - k)));
    EXPECT_EQ(cooperative_curve(k, d, r).back().tau, Fraction(2 * d + r - 1, k * (2 * d + r - k)));
  });
}

TEST(Paper, TradeoffCurveMatchesThePublishedFigure) {
  const Curve curve = broadcast_curve(4, 9, 2);
  EXPECT_NEAR(curve.front().tau.value(), 0.321, 5e-4);
  EXPECT_EQ(curve.front().storage.value(), 0.25);
  EXPECT_NEAR(curve.back().tau.value(), 0.281, 5e-4);
  EXPECT_EQ(curve.back().storage, curve.back().tau);
  for (const double storage : {0.25, 0.27, 0.3, 0.4}) {
    EXPECT_LT(tau_at(curve, storage), tau_at(cooperative_curve(4, 9, 2), storage));
    EXPECT_LT(tau_at(cooperative_curve(4, 9, 2), storage),
              tau_at(broadcast_curve(4, 9, 1), storage));
  }
}

TEST(Paper, Algorithm1KeepsTheFileDecodableWhereItsFieldBoundIsMet) {
  for (const auto& [text, bits] : {std::pair{"n=5,k=3,d=3,r=2", 8}, {"n=6,k=2,d=4,r=2", 16}}) {
    const Simulation result = must(simulate(must(parse_code(text)), Rule::algorithm1, 30, 1));
    EXPECT_EQ(result.field_bits, bits);
    EXPECT_EQ(result.history.size(), 30);
    EXPECT_EQ(result.rounds_undecodable, 0);
  }
  EXPECT_TRUE(fails_with(simulate(must(parse_code(default_code)), Rule::algorithm1, 1, 1),
                         ErrorKind::invalid, {"65536", "--rule"}));
}

TEST(Rules, RandomLosesRankAnyKGetsStuckAndProfileKeepsFullRank) {
  const Code code = must(parse_code(default_code, "min-bandwidth"));
  EXPECT_LT(must(simulate(code, Rule::random, 100, 1)).worst_rank, code.capacity());
  const Simulation any_k = must(simulate(code, Rule::any_k, 3000, 1));
  EXPECT_TRUE(any_k.dead_end);
  EXPECT_EQ(any_k.rounds_undecodable, 0);
  const Simulation profile =
      must(simulate(code, Rule::profile, static_cast<int>(any_k.history.size()) + 100, 1));
  EXPECT_FALSE(profile.dead_end);
  EXPECT_EQ(profile.worst_rank, code.capacity());
}

TEST(Suggestions, MeetTheRequirementsAndLeaveNodesForSpares) {
  const std::vector<Suggestion> suggestions = suggest_codes(14, 4, 1.6);
  ASSERT_FALSE(suggestions.empty());
  for (const Suggestion& one : suggestions) {
    EXPECT_TRUE(one.code.n + one.spares() <= 14 && one.losses_survived() >= 4 &&
                overhead(one.code) <= 1.6)
        << to_string(one.code);
  }
  EXPECT_THAT(suggest_codes(5, 4, std::nullopt), testing::IsEmpty());
}

TEST(Suggestions, WaitingWithAnExtraSlotSendsLessAtNoMoreRisk) {
  const std::vector<Suggestion> suggestions = suggest_codes(14, 4, std::nullopt);
  const Suggestion& first = suggestions.at(0);
  EXPECT_EQ(first.tolerate, 4);
  const FailureModel patient{.deadline = std::nullopt};
  const Durability figures = compute_durability(first.code, patient);
  EXPECT_LT(figures.repair_bytes_per_year,
            0.3 * reed_solomon_bytes_per_year(first.code, patient, 4));
  EXPECT_LT(figures.yearly_loss(),
            compute_durability(must(parse_code("n=12,k=8,d=10,r=2")), {}).yearly_loss());
  EXPECT_TRUE(std::ranges::any_of(suggestions, [](const Suggestion& one) {
    return one.code.capacity() < one.code.k * one.code.alpha;
  })) << "no corner beyond minimum storage";
}

}  // namespace
}  // namespace mendcast
