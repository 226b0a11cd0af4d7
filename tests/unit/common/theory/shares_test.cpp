#include "common/theory/shares.h"

#include <algorithm>
#include <random>

#include "tests/support/scratch.h"

namespace mendcast {
namespace {

std::optional<Shares> shares_for(const Speeds& speeds, Strategy strategy = Strategy::broadcast) {
  return helper_shares(must(parse_code(default_code)), strategy, 2, speeds);
}

double time_taken(const Shares& shares, const Speeds& speeds) {
  double longest = 0;
  for (size_t i = 0; i < shares.size(); ++i) longest = std::max(longest, shares[i] / speeds[i]);
  return longest;
}

TEST(Shares, MatchThePaperWhenEnoughHelpersHaveFullSpeed) {
  EXPECT_EQ(shares_for(Speeds(9, 1)), Shares(9, 2));
  EXPECT_EQ(shares_for({1, 0.4, 1, 1, 1, 1, 1, 1, 1, 1, 1}),
            (Shares{2, 0, 2, 2, 2, 2, 2, 2, 2, 2, 0}));
}

TEST(Shares, ExcludeAMuchSlowerHelperAtTheCostOfTwoPackets) {
  for (const double speed : {0.0, 0.01})
    EXPECT_EQ(shares_for({speed, 1, 1, 1, 1, 1, 1, 1, 1}), (Shares{0, 3, 3, 3, 3, 2, 2, 2, 2}));
}

TEST(Shares, WholeFileUsesTheFastestHelpersAndInfeasibleRepairsHaveNone) {
  const Speeds speeds = {0.1, 1, 0.2, 1, 0, 0, 0, 1, 0};
  EXPECT_EQ(shares_for(speeds, Strategy::whole_file), (Shares{0, 7, 7, 7, 0, 0, 0, 7, 0}));
  EXPECT_FALSE(shares_for(speeds, Strategy::cooperative));
  EXPECT_FALSE(shares_for({1, 1, 1, 0, 0, 0, 0, 0, 0}));
}

TEST(Shares, ExhaustiveSearchFindsNoFasterShares) {
  const Code code = must(parse_code("n=7,k=3,d=5,r=2"));
  std::mt19937 random(1);
  for (int trial = 0; trial < 20; ++trial) {
    Speeds speeds(code.d);
    std::ranges::generate(speeds, [&] { return 1.0 / (2 + random() % 12); });
    speeds[0] = 1;
    const Shares planned = helper_shares(code, Strategy::broadcast, code.r, speeds).value();
    EXPECT_TRUE(shares_suffice(code.profile(), code.r, planned));
    Shares other(code.d);
    for (auto digit = other.begin(); digit != other.end();) {
      if (shares_suffice(code.profile(), code.r, other)) {
        ASSERT_GE(time_taken(other, speeds), time_taken(planned, speeds));
      }
      for (digit = other.begin(); digit != other.end() && ++*digit > code.alpha;) *digit++ = 0;
    }
  }
}

}  // namespace
}  // namespace mendcast
