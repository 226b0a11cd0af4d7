#include "controller/repair/turns.h"

#include <gtest/gtest.h>

#include "common/base/limits.h"

namespace mendcast::controller {
namespace {

Turns::Request overlapping(int margin, double throughput = 0) {
  return {.margin = margin, .throughput = throughput, .nodes = {"a", "b"}};
}

TEST(Turns, MoreEndangeredGroupGoesFirstEvenIfAnotherIsRunning) {
  Turns turns;
  EXPECT_TRUE(turns.take(1, overlapping(3)));
  EXPECT_TRUE(turns.take(2, overlapping(2)));
  EXPECT_FALSE(turns.take(1, overlapping(3)));
  turns.end(2);
  EXPECT_TRUE(turns.take(1, overlapping(3)));
}

TEST(Turns, SlowNetworkRepairsOneGroupAtATime) {
  Turns turns;
  EXPECT_TRUE(turns.take(1, overlapping(2)));
  EXPECT_FALSE(turns.take(2, overlapping(2)));
  EXPECT_TRUE(turns.take(1, overlapping(2, 125e3)));
  EXPECT_FALSE(turns.take(2, overlapping(2)));
  turns.end(1);
  EXPECT_TRUE(turns.take(2, overlapping(2)));
}

TEST(Turns, FastNetworkRepairsManyGroupsUpToTheLimitOfANode) {
  Turns turns;
  for (uint32_t group = 1; group <= limits::repair_jobs_per_node; ++group)
    EXPECT_TRUE(turns.take(group, overlapping(2, 12e6)));
  EXPECT_FALSE(turns.take(100, overlapping(2)));
}

TEST(Turns, DisjointGroupsAreIndependentUnlessTheyShareARateLimit) {
  Turns turns;
  EXPECT_TRUE(turns.take(1, overlapping(1, 125e3)));
  EXPECT_TRUE(turns.take(2, {.margin = 3, .nodes = {"c"}}));
  EXPECT_FALSE(turns.take(2, {.margin = 3, .is_rate_limited = true, .nodes = {"c"}}));
}

}  // namespace
}  // namespace mendcast::controller
