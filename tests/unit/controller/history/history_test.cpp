// Runs the simulation in simulation.h on many seeds. The variable HISTORY_SEEDS sets how many seeds
// the first two tests use.
#include "tests/support/scratch.h"
#include "tests/unit/controller/history/simulation.h"

namespace mendcast::controller {
namespace {

int seed_count() {
  const char* wanted = std::getenv("HISTORY_SEEDS");
  return wanted != nullptr ? std::stoi(wanted) : 40;
}

TEST(History, NoAcknowledgedChangeIsLostOnAnySchedule) {
  const int seeds = seed_count();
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

TEST(History, NoChangeIsLostWhileGroupsAreDrainedAndRetired) {
  int moves = 0, retirements = 0;
  for (int seed = 1; seed <= seed_count(); ++seed) {
    Simulation simulation(seed, Without::nothing, true);
    EXPECT_EQ(simulation.run(), "") << "seed " << seed;
    moves += simulation.tally.moves;
    retirements += simulation.tally.retirements;
  }
  fmt::print("{} moves, {} retirements\n", moves, retirements);
  EXPECT_GT(moves, 5 * seed_count());
  EXPECT_GT(retirements, seed_count());
}

struct Rule {
  const char* name;
  Without without;
  int first_seed;  // the first seed that is known to need the rule
};

// Shows that every safety rule is necessary, and that the simulation is able to detect a lost
// change.
class EachRule : public testing::TestWithParam<Rule> {};

TEST_P(EachRule, DisablingItLosesAChange) {
  for (int seed = GetParam().first_seed; seed <= 5000; ++seed) {
    const std::string fault = Simulation(seed, GetParam().without).run();
    if (!fault.starts_with("lost")) continue;
    fmt::print("seed {}: {}\n", seed, fault);
    EXPECT_EQ(Simulation(seed, Without::nothing).run(), "");
    return;
  }
  FAIL() << "no schedule lost a change";
}

INSTANTIATE_TEST_SUITE_P(History, EachRule,
                         testing::Values(Rule{"Promises", Without::promises, 19},
                                         Rule{"ListOfGroups", Without::list_of_groups, 6},
                                         Rule{"RivalQuorum", Without::rival_quorum, 4},
                                         Rule{"Disowning", Without::disowning, 915},
                                         Rule{"JointHolders", Without::joint_holders, 88},
                                         Rule{"Staging", Without::staging, 62},
                                         Rule{"DurableRepeats", Without::durable_repeats, 7},
                                         Rule{"Comparison", Without::comparison, 6},
                                         Rule{"ConsentToForce", Without::consent_to_force, 2}),
                         [](const auto& rule) { return rule.param.name; });

}  // namespace
}  // namespace mendcast::controller
