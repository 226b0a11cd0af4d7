// HISTORY_SEEDS makes the first test longer.
#include "tests/support/scratch.h"
#include "tests/unit/controller/history/simulation.h"

namespace mendcast::controller {
namespace {

TEST(History, NoAcknowledgedChangeIsLostOnAnySchedule) {
  const char* wanted = std::getenv("HISTORY_SEEDS");
  const int seeds = wanted != nullptr ? std::stoi(wanted) : 100;
  Simulation::Tally total;
  for (int seed = 1; seed <= seeds; ++seed) {
    Simulation simulation(seed, Without::nothing);
    EXPECT_EQ(simulation.run(), "") << "seed " << seed;
    total.acknowledged += simulation.tally.acknowledged;
    total.recoveries += simulation.tally.recoveries;
    total.rounds += simulation.tally.rounds;
    total.groups += simulation.tally.groups;
  }
  fmt::print("{} changes acknowledged, {} recoveries, {} rounds, {} groups\n", total.acknowledged,
             total.recoveries, total.rounds, total.groups);
  EXPECT_GT(total.acknowledged, 20 * seeds);
  EXPECT_GT(total.recoveries, 2 * seeds);
  EXPECT_GT(total.rounds, seeds);
}

class EachRule : public testing::TestWithParam<std::pair<Without, const char*>> {};

TEST_P(EachRule, IsMissedWhenItIsTakenOut) {
  for (int seed = 1; seed <= 2000; ++seed) {
    const std::string fault = Simulation(seed, GetParam().first).run();
    if (fault.starts_with("lost")) return fmt::print("seed {}: {}\n", seed, fault);
  }
  FAIL() << "no schedule lost a change";
}

INSTANTIATE_TEST_SUITE_P(History, EachRule,
                         testing::Values(std::pair(Without::promises, "Promises"),
                                         std::pair(Without::list_of_groups, "ListOfGroups"),
                                         std::pair(Without::rival_quorum, "RivalQuorum"),
                                         std::pair(Without::consent_to_force, "ConsentToForce"),
                                         std::pair(Without::staging, "Staging"),
                                         std::pair(Without::durable_repeats, "DurableRepeats"),
                                         std::pair(Without::comparison, "Comparison"),
                                         std::pair(Without::disowning, "Disowning"),
                                         std::pair(Without::joint_holders, "JointHolders")),
                         [](const auto& rule) { return rule.param.second; });

}  // namespace
}  // namespace mendcast::controller
