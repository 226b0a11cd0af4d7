#include "common/theory/strategy.h"
#include "tests/support/scratch.h"

namespace mendcast {
namespace {

// Returns the smallest cut over every way of choosing k nodes from successive rounds, with at most
// r from each round. `left` nodes remain to be chosen, and `taken` have been chosen already.
int64_t brute_force_cut(int left, int taken, int d, int r, int64_t alpha, int64_t beta) {
  int64_t smallest = left == 0 ? 0 : INT64_MAX;
  for (int j = 1; j <= std::min(r, left); ++j) {
    smallest = std::min(smallest, std::min(j * alpha, (d - taken) * beta) +
                                      brute_force_cut(left - j, taken + j, d, r, alpha, beta));
  }
  return smallest;
}

TEST(Capacity, EqualsTheMinimumCutWhetherOrNotRDividesK) {
  for (int k = 1; k <= 6; ++k) {
    for (int d = k; d <= 9; ++d) {
      for (int r = 1; r <= 7; ++r) {
        for (int alpha = 1; alpha <= 9; ++alpha) {
          for (int beta = 1; beta <= 3; ++beta) {
            ASSERT_EQ(rank_profile(k, d, r, alpha, beta).back(),
                      brute_force_cut(k, 0, d, r, alpha, beta));
          }
        }
      }
    }
  }
}

TEST(Capacity, CornerPointsMatchThePaper) {
  EXPECT_THAT(corners(4, 9, 2), testing::ElementsAre(Point{7, 2}, Point{9, 2}));
  EXPECT_EQ(must(parse_code("n=11,k=4,d=9,r=2")).capacity(), 28);
  EXPECT_EQ(must(parse_code("n=11,k=4,d=9,r=2,alpha=4,beta=1")).capacity(), 15);
  EXPECT_EQ(must(parse_code("n=11,k=4,d=9,r=2", "min-bandwidth")).capacity(), 32);
  EXPECT_EQ(corners(3, 4, 2).front(), (Point{3, 2}));
  EXPECT_EQ(corners(3, 4, 2).back(), (Point{3, 1}));
}

TEST(Capacity, HelpersSendExactlyOneFileWhenRIsAtLeastK) {
  const Code code = must(parse_code("n=10,k=3,d=5,r=4"));
  EXPECT_EQ(code.d * code.beta, code.capacity());
}

TEST(RepairCost, IsTheMinimumForEachNumberOfFailures) {
  const Code code = must(parse_code(default_code));
  EXPECT_EQ(repair_cost(code, 1, 10), (RepairCost{10, 1}));
  EXPECT_EQ(repair_cost(code, 2, 9), (RepairCost{9, 2}));
  EXPECT_EQ(repair_cost(code, 3, 8), (RepairCost{8, 3}));
  EXPECT_EQ(repair_cost(code, 7, 4), (RepairCost{4, 7}));
  EXPECT_EQ(repair_cost(code, 8, 3), std::nullopt);
}

TEST(Code, FieldSizeDependsOnTheNumberOfSubsets) {
  EXPECT_EQ(must(parse_code("n=12,k=8,d=10,r=2")).width, 1);
  EXPECT_EQ(must(parse_code("n=16,k=12,d=14,r=2")).width, 2);
  EXPECT_TRUE(fails_with(check_practical(must(parse_code("n=24,k=12,d=12,r=2"))),
                         ErrorKind::invalid, {"n=24", "groups"}));
}

TEST(Code, InvalidCodesAreRejected) {
  for (const char* text : {"", "n=11", "n=11,k=4,d=9,r=2,r=2", "n=11,k=0,d=9,r=2",
                           "n=11,k=4,d=9,r=2,alpha=7", "n=11,k=4,d=9,r=2,alpha=1,beta=2",
                           "n=11,k=-4,d=9,r=2", "n=99,k=4,d=9,r=2", "n=11,k=4,d=9,r=2,q=1"}) {
    EXPECT_FALSE(parse_code(text)) << text;
  }
}

}  // namespace
}  // namespace mendcast
