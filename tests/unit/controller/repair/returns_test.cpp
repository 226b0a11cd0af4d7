// Nodes that come back after they have been replaced, in simulation. It checks the rank profile
// after every change of the slots.
#include "common/planner/returns.h"

#include "common/base/log.h"
#include "common/model/states.h"
#include "tests/radio/churn.h"
#include "tests/radio/simulation.h"

namespace mendcast::radio {
namespace {

class Returns : public testing::Test {
 protected:
  Returns() { must(log::set_level("error")); }

  void pass(Duration time) {
    simulation.run_until([] { return false; }, time);
  }
  void await_round() {
    ASSERT_TRUE(simulation.run_until(
        [&] {
          return simulation.activity().round && simulation.rounds().back().payload_bytes() > 0;
        },
        1min));
  }

  Simulation simulation{{.object_sizes = std::vector<size_t>(6, MiB), .conditions = {2e6}}, 1};
};

TEST_F(Returns, ReturnedNodesTakeOtherSlotsAndSendNothing) {
  simulation.replace({0, 1});
  ASSERT_TRUE(simulation.heals_within(2min));
  for (const int node : {0, 1}) simulation.start(node);
  pass(10s);
  simulation.replace({5, 11});
  ASSERT_TRUE(simulation.heals_within(1min));
  const pb::Round round = simulation.rounds().back();
  EXPECT_TRUE(is_reinstatement(round));
  EXPECT_THAT(round.newcomers(), testing::UnorderedElementsAre("node0", "node1"));
  EXPECT_EQ(round.objects(), 6);
  EXPECT_EQ(round.payload_bytes(), 0);
  EXPECT_GT(round.saved_bytes(), 6 * MiB * 17 / 28);
  EXPECT_LT(simulation.cost(), 0.05);
}

TEST_F(Returns, RoundIsCancelledWhenItsNodesComeBackEarly) {
  simulation.replace({0, 1});
  await_round();
  for (const int node : {0, 1}) simulation.start(node);
  pass(20s);
  ASSERT_TRUE(simulation.heals_within(1min));
  EXPECT_TRUE(simulation.holds_slot(0) && simulation.holds_slot(1));
  EXPECT_EQ(outcome_of(simulation.rounds().at(0)), RoundOutcome::interrupted);
  EXPECT_LT(simulation.cost(), 0.6);

  // The generations of the cancelled round must not be used again.
  simulation.replace({0, 1});
  EXPECT_TRUE(simulation.heals_within(2min));
}

TEST_F(Returns, RequestedRoundStillReplacesTheNodeThatStaysAway) {
  simulation.replace({0, 1});
  await_round();
  simulation.start(0);
  ASSERT_TRUE(simulation.heals_within(2min));
  EXPECT_TRUE(simulation.holds_slot(0));
  EXPECT_EQ(simulation.rounds().back().newcomers_size(), 1);
}

TEST_F(Returns, RoundThatIsMostlyDoneGoesOnIfOnlyOneNodeComesBack) {
  simulation.replace({0, 1});
  await_round();
  simulation.run_until([&] { return simulation.rounds().at(0).payload_bytes() > 2 * MiB; }, 1min);
  simulation.start(0);
  ASSERT_TRUE(simulation.heals_within(2min));
  EXPECT_EQ(simulation.rounds().size(), 1);
  EXPECT_FALSE(simulation.holds_slot(0));
}

// Without reinstatement, the figure is about 3. `./run bench churn` has longer runs.
TEST(Churn, SchedulerPaysLittleMoreThanAnOracle) {
  must(log::set_level("error"));
  EXPECT_LT(traffic_over_oracle({.devices = 15, .permanent_share = 0.15, .departures = 60}, 1),
            1.6);
}

TEST(Churn, KeepingShardsSavesMostUnlessTheDataChangesQuickly) {
  const Code code = must(parse_code("n=6,k=3,d=4,r=2"));
  const auto traffic = [&](ChurnPolicy policy, double daily_writes) {
    return must(simulate_churn(
        code, {.devices = 10, .daily_writes = daily_writes, .departures = 3000}, policy, 1));
  };
  // Kept shards are lost with their devices too. About one more device than the oracle's 5.5 holds
  // shards at any time, so about a fifth more is repaired.
  EXPECT_LT(traffic(ChurnPolicy::keep, 0).total(), 1.3 * traffic(ChurnPolicy::oracle, 0).total());
  EXPECT_GT(traffic(ChurnPolicy::discard, 0).total(), 3 * traffic(ChurnPolicy::oracle, 0).total());
  EXPECT_EQ(traffic(ChurnPolicy::keep, 0).backfill_traffic, 0);
  EXPECT_GT(traffic(ChurnPolicy::keep, 100).rounds, 2 * traffic(ChurnPolicy::keep, 0).rounds);
}

TEST(Churn, FormerGenerationsAreCoveredOnlyWhereTheFieldAllows) {
  EXPECT_EQ(max_former_generations(must(parse_code(default_code))), 4);
  EXPECT_EQ(max_former_generations(must(parse_code("n=12,k=8,d=10,r=2"))), 0);
  EXPECT_GT(max_former_generations(must(parse_code("n=13,k=8,d=11,r=2"))), 1);
}

}  // namespace
}  // namespace mendcast::radio
