// Repair on a simulated radio medium. Each test states what a kind of network may cost.
#include "common/base/log.h"
#include "tests/radio/simulation.h"

namespace mendcast::radio {
namespace {

const std::string small_code = "n=6,k=3,d=4,r=2";
// With the default code, the spares are these two.
constexpr int first_spare = 11;
constexpr int second_spare = 12;

std::vector<size_t> mebibytes(size_t objects) { return std::vector(objects, MiB); }

// Returns the rows that all rounds have sent for each stripe, without retransmissions.
double rows_sent(const Simulation& simulation) {
  double bytes = 0;
  for (const pb::Round& round : simulation.rounds())
    bytes += static_cast<double>(round.payload_bytes());
  const pb::Round first = simulation.rounds().at(0);
  return bytes * first.capacity() / static_cast<double>(first.planned_bytes());
}

// Runs until the running round has sent `share` of what the default code needs.
void run_to(Simulation& simulation, double share) {
  ASSERT_TRUE(simulation.run_until(
      [&] { return !simulation.rounds().empty() && rows_sent(simulation) > 18 * share; }, 10min));
}

class Radio : public testing::Test {
 protected:
  void SetUp() override { must(log::set_level("error")); }
};

TEST_F(Radio, CleanMediumCostsLittleMoreThanTheBoundAndNoHelperIsDropped) {
  for (const double rate : {2e6, 5e6}) {
    for (uint64_t seed = 0; seed < 3; ++seed) {
      Simulation simulation({.object_sizes = mebibytes(20), .conditions = {rate}}, seed);
      simulation.replace({0, 1});
      ASSERT_TRUE(simulation.heals_within(5min));
      EXPECT_LT(simulation.cost(), 1.15) << rate << " " << seed;
      EXPECT_NEAR(rows_sent(simulation), 18, 0.05);
      EXPECT_GT(simulation.utilization(), 0.8);
    }
  }
}

TEST_F(Radio, ShortFadesOnlyPauseTheWork) {
  for (const int host : {5, first_spare, controller_host}) {
    Simulation simulation({.object_sizes = {16 * MiB}, .conditions = {2e6}}, 1);
    simulation.replace({0, 1});
    for (int fade = 0; fade < 10; ++fade)
      simulation.after(10s + fade * 20s, [&] { simulation.fade(host, 5s); });
    ASSERT_TRUE(simulation.heals_within(5min));
    EXPECT_LT(simulation.cost(), 1.3) << host;
    EXPECT_NEAR(rows_sent(simulation), 18, 0.05) << host;
  }
}

TEST_F(Radio, HeavyLossCostsLittleMoreThanItMust) {
  for (const auto& [conditions, most] :
       {std::pair{Conditions{.delay = 75ms, .loss = 0.2}, 1.55},
        {{.delay = 50ms, .loss = 0.3}, 1.9},
        {{.bits_per_second = 1e6, .delay = 150ms, .loss = 0.2}, 1.65}}) {
    Simulation simulation({.object_sizes = mebibytes(12), .conditions = conditions}, 1);
    simulation.replace({0, 1});
    ASSERT_TRUE(simulation.heals_within(10min));
    EXPECT_LT(simulation.cost(), most);
    EXPECT_EQ(simulation.rounds().at(0).strategy(), "broadcast");
  }
}

// A probe that loses its last datagram seems slow. Long probes would then add up to a fifth.
TEST_F(Radio, LightLossDoesNotCauseLongProbes) {
  for (uint64_t seed = 0; seed < 6; ++seed) {
    Simulation simulation({.object_sizes = mebibytes(32), .conditions = {.loss = 0.03}}, seed);
    simulation.replace({0, 1});
    ASSERT_TRUE(simulation.heals_within(1min));
    EXPECT_LT(simulation.cost(), 1.15) << seed;
  }
}

TEST_F(Radio, LossAloneDoesNotMakeANodeLookDown) {
  Simulation simulation({.conditions = {.delay = 50ms, .loss = 0.3}}, 1);
  EXPECT_FALSE(simulation.run_until(
      [&] {
        const controller::MembershipView members = simulation.members();
        return !std::ranges::all_of(members.by_id(),
                                    [&](const auto& entry) { return members.is_up(entry.first); });
      },
      10min));
}

TEST_F(Radio, RoundFillsALongLossyLink) {
  Simulation simulation({.object_sizes = mebibytes(32),
                         .conditions = {.bits_per_second = 2e6, .delay = 150ms, .loss = 0.1}},
                        1);
  simulation.replace({0, 1});
  ASSERT_TRUE(simulation.heals_within(10min));
  EXPECT_GT(simulation.utilization(), 0.75);
}

// The newcomers' windows make all helpers wait for the slowest, so their rates must converge.
TEST_F(Radio, RoundFillsAFastMediumWithAShortQueue) {
  Simulation simulation(
      {.object_sizes = mebibytes(96), .conditions = {.bits_per_second = 100e6, .queue = 30ms}}, 1);
  simulation.replace({0, 1});
  ASSERT_TRUE(simulation.heals_within(1min));
  EXPECT_GT(simulation.utilization(), 0.8);
}

TEST_F(Radio, RestartsKeepTheStripesOfALargeObject) {
  const std::map<std::string, std::function<void(Simulation&)>> faults = {
      {"newcomer",
       [](Simulation& simulation) {
         simulation.kill(first_spare, /*loses_power=*/true);
         simulation.after(10s, [&] { simulation.start(first_spare); });
       }},
      {"helper",
       [](Simulation& simulation) {
         simulation.kill(5);
         simulation.after(10s, [&] { simulation.start(5); });
       }},
      {"controller", [](Simulation& simulation) {
         simulation.kill_controller();
         simulation.after(10s, [&] { simulation.start_controller(); });
       }}};
  for (const auto& [name, fault] : faults) {
    Simulation simulation({.object_sizes = {40 * MiB}, .conditions = {2e6}}, 1);
    simulation.replace({0, 1});
    run_to(simulation, 0.6);
    fault(simulation);
    ASSERT_TRUE(simulation.heals_within(10min)) << name;
    EXPECT_LT(simulation.cost(), 1.25) << name;
    EXPECT_EQ(simulation.rounds().size(), 1) << name;
  }
}

// The last 40% of the stripes take 28 rows instead of 18, and the other helpers have run ahead.
TEST_F(Radio, HelperThatLeavesIsReplacedOnlyForTheStripesThatRemain) {
  Simulation simulation({.object_sizes = {40 * MiB}, .conditions = {2e6}}, 1);
  simulation.replace({0, 1});
  run_to(simulation, 0.6);
  simulation.fade(5, 1h);
  ASSERT_TRUE(simulation.heals_within(5min));
  EXPECT_LT(rows_sent(simulation), 25.5);
}

TEST_F(Radio, LongRoundWaitsForAHelperThatIsAwayForAMinute) {
  Simulation simulation({.object_sizes = mebibytes(40), .conditions = {1e6}}, 1);
  simulation.replace({0, 1});
  run_to(simulation, 0.1);
  simulation.fade(5, 1min);
  ASSERT_TRUE(simulation.heals_within(10min));
  EXPECT_NEAR(rows_sent(simulation), 18, 0.05);
}

TEST_F(Radio, NewcomersRelayWhatTheOtherCannotHear) {
  Simulation simulation({.code = small_code, .object_sizes = mebibytes(4), .conditions = {5e6}}, 1);
  simulation.medium().hide(2, 6);
  simulation.medium().hide(3, 7);
  simulation.replace({0, 1});
  ASSERT_TRUE(simulation.heals_within(2min));
  EXPECT_EQ(simulation.rounds().size(), 1);
  EXPECT_LT(rows_sent(simulation), 12.1);
}

// The nodes form a line, in which each hears only its neighbours.
TEST_F(Radio, HelpersRelayWhenTheNewcomersHearTooFewOfThem) {
  Simulation simulation({.code = small_code, .object_sizes = {MiB}, .conditions = {5e6}}, 1);
  for (int one = 2; one < 8; ++one) {
    for (int other = one + 2; other < 8; ++other) simulation.medium().hide(one, other);
  }
  simulation.replace({0, 1});
  ASSERT_TRUE(simulation.heals_within(5min));
  EXPECT_EQ(simulation.rounds().size(), 1);
}

TEST_F(Radio, NewcomersThatShareNoPathAreRepairedOneAtATime) {
  Simulation simulation({.object_sizes = {MiB}, .conditions = {5e6}}, 1);
  for (const int one : {2, 3, 4, 5, first_spare}) {
    for (const int other : {6, 7, 8, 9, 10, second_spare}) simulation.medium().hide(one, other);
  }
  simulation.replace({0, 1});
  ASSERT_TRUE(simulation.heals_within(15min));
  EXPECT_EQ(simulation.rounds().size(), 2);
}

TEST_F(Radio, SpareThatFadesAtTheStartStillGetsItsSlot) {
  for (const auto& [away, rounds] : {std::pair{5s, 1}, {60s, 2}}) {
    Simulation simulation({.object_sizes = {MiB}, .conditions = {2e6}}, 1);
    simulation.replace({0, 1});
    simulation.fade(first_spare, away);
    ASSERT_TRUE(simulation.heals_within(2min));
    EXPECT_EQ(simulation.rounds().size(), rounds);
  }
}

TEST_F(Radio, PostponedSlotIsRememberedAcrossARestartOfTheController) {
  Simulation simulation({.object_sizes = {MiB}, .conditions = {2e6}}, 1);
  simulation.replace({0, 1});
  simulation.fade(first_spare, 2min);
  simulation.after(1min, [&] { simulation.kill_controller(); });
  simulation.after(70s, [&] { simulation.start_controller(); });
  EXPECT_TRUE(simulation.heals_within(3min));
}

TEST_F(Radio, UnicastIsChosenWhereMulticastIsMuchWorseUnlessAStrategyIsNamed) {
  for (const auto& [conditions, word] :
       {std::pair{Conditions{.multicast_loss = 0.5}, "loses"},
        {{.bits_per_second = 20e6, .multicast_slowdown = 10}, "slower"}}) {
    for (const std::optional<Strategy> named : {std::optional<Strategy>(), {Strategy::broadcast}}) {
      Scenario scenario{.object_sizes = mebibytes(8), .conditions = conditions};
      scenario.settings.named_strategy = named;
      Simulation simulation(scenario, 1);
      simulation.replace({0, 1});
      ASSERT_TRUE(simulation.heals_within(5min));
      const pb::Round round = simulation.rounds().at(0);
      EXPECT_EQ(round.strategy(), named ? "broadcast" : "cooperative");
      EXPECT_NEAR(rows_sent(simulation), named ? 18 : 20, 0.05);
      EXPECT_EQ(round.multicast_problem().find(word) != std::string::npos, !named);
    }
  }
}

TEST_F(Radio, RoundChangesToUnicastWhenMulticastDegrades) {
  Simulation simulation({.object_sizes = {48 * MiB}, .conditions = {5e6}}, 1);
  simulation.replace({0, 1});
  run_to(simulation, 0.1);
  simulation.medium().conditions.multicast_loss = 0.7;
  ASSERT_TRUE(simulation.heals_within(10min));
  EXPECT_TRUE(simulation.rounds().at(0).multicast_failed());
  EXPECT_LT(simulation.cost(), 2.2);  // Staying with multicast would cost over 3.
}

TEST_F(Radio, VeryLowRepairRateIsKeptAndRepairStillEnds) {
  for (const uint64_t bytes_per_second : {1250, 12500}) {
    Scenario scenario{.object_sizes = {2 * MiB}};
    scenario.settings.bytes_per_second = bytes_per_second;
    Simulation simulation(scenario, 1);
    simulation.replace({0, 1});
    ASSERT_TRUE(simulation.heals_within(1h));
    const pb::Round round = simulation.rounds().at(0);
    EXPECT_NEAR(rows_sent(simulation), 18, 0.05);
    EXPECT_NEAR(round.wire_bytes() / round.seconds() / bytes_per_second, 1, 0.15);
  }
}

// A cluster with a random code, network and history of faults. The faults end after a while, and
// the hidden links never cut a node off.
class Storm {
 public:
  explicit Storm(uint64_t seed) : random_(seed), simulation(draw_scenario(), seed) {
    for (int links = below(2) * below(6); links > 0; --links) {
      const int one = 2 + below(nodes_ - 2), other = 2 + below(nodes_ - 2);
      if (std::abs(one - other) > 1) simulation.medium().hide(one, other);
    }
    simulation.replace({0, 1});
    for (int faults = below(6); faults > 0; --faults)
      simulation.after(below(30000) * 1ms, [this] { inject_fault(); });
  }

 private:
  int below(int limit) { return static_cast<int>(random_() % limit); }

  Scenario draw_scenario() {
    Scenario scenario{.code = below(4) == 0 ? "n=7,k=3,d=5,r=2" : small_code};
    nodes_ = must(parse_code(scenario.code)).n + scenario.spares;
    for (int objects = 1 + below(4); objects > 0; --objects)
      scenario.object_sizes.push_back(below(3) == 0 ? below(20000) : below(1500000));
    scenario.conditions = {.bits_per_second = 0.5e6 * (1 + below(6)),
                           .queue = (50 + below(2) * below(1000)) * 1ms,
                           .delay = below(150) * 1ms,
                           .delay_spread = below(30) * 1ms,
                           .jitter = below(2) * below(30) * 1ms,
                           .loss = below(2) * below(30) / 100.0,
                           .loss_burst = 1.0 + below(2) * below(4),
                           .multicast_loss = below(4) == 0 ? below(101) / 100.0 : 0,
                           .multicast_slowdown = below(6) == 0 ? 1.0 + below(4) : 1};
    if (below(4) == 0)
      scenario.settings.named_strategy = all_strategies[below(all_strategies.size())];
    return scenario;
  }

  void inject_fault() {
    const Duration away = below(2) == 0 ? below(6000) * 1ms : below(60000) * 1ms;
    const int node = 2 + below(nodes_ - 2);
    const int kind = below(5);
    if (kind < 2) return simulation.fade(below(4) == 0 ? controller_host : node, away);
    if (kind < 4 && simulation.is_running(node)) {
      simulation.kill(node, /*loses_power=*/kind == 2);
      simulation.after(away, [=, this] { simulation.start(node); });
    }
    // The operator's request is not durable, so the controller restarts only once it has acted.
    if (kind == 4 && !is_controller_down_ && !simulation.rounds().empty()) {
      is_controller_down_ = true;
      simulation.kill_controller();
      simulation.after(away, [this] {
        simulation.start_controller();
        is_controller_down_ = false;
      });
    }
  }

  Random random_;
  int nodes_ = 0;
  bool is_controller_down_ = false;

 public:
  Simulation simulation;
};

// The parameter is the first of several seeds.
class Storms : public Radio, public testing::WithParamInterface<int> {};
constexpr int seeds_in_a_test = 50;

TEST_P(Storms, RepairEndsAndNothingIsLost) {
  for (int seed = GetParam(); seed < GetParam() + seeds_in_a_test; ++seed) {
    SCOPED_TRACE(seed);
    Storm storm(seed);
    storm.simulation.run_until([] { return false; }, 2min);
    ASSERT_TRUE(storm.simulation.heals_within(40min)) << storm.simulation.activity().last_error;
  }
}

INSTANTIATE_TEST_SUITE_P(Radio, Storms, testing::Range(0, 300, seeds_in_a_test));

TEST_F(Radio, SeedReplaysARunExactly) {
  const auto run = [](uint64_t seed) {
    Storm storm(seed);
    EXPECT_TRUE(storm.simulation.heals_within(40min));
    return std::pair(storm.simulation.now(), storm.simulation.medium().carried_bytes());
  };
  for (uint64_t seed = 0; seed < 5; ++seed) {
    EXPECT_EQ(run(seed), run(seed));
    EXPECT_NE(run(seed), run(seed + 1));
  }
}

}  // namespace
}  // namespace mendcast::radio
