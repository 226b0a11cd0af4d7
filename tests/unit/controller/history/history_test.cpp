// Runs the simulation in simulation.h on many seeds. The variable HISTORY_SEEDS sets how many seeds
// the tests of `History` use.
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
    total.reinstatements += simulation.tally.reinstatements;
    total.cancellations += simulation.tally.cancellations;
  }
  fmt::print("{} changes acknowledged, {} recoveries, {} rounds, {} groups\n", total.acknowledged,
             total.recoveries, total.rounds, total.groups);
  EXPECT_GT(total.acknowledged, 20 * seeds);
  EXPECT_GT(total.recoveries, 2 * seeds);
  EXPECT_GT(total.rounds, seeds);
  EXPECT_GT(total.reinstatements, seeds / 4);
  EXPECT_GT(total.cancellations, seeds / 4);
}

TEST(History, NoChangeIsLostWhileGroupsAreDrainedAndRetired) {
  const int seeds = seed_count();
  Simulation::Tally total;
  for (int seed = 1; seed <= seeds; ++seed) {
    Simulation simulation(seed, Without::nothing, Scenario::moves);
    EXPECT_EQ(simulation.run(), "") << "seed " << seed;
    total.moves += simulation.tally.moves;
    total.retirements += simulation.tally.retirements;
    total.completions += simulation.tally.completions;
    total.metadata_updates += simulation.tally.metadata_updates;
    total.purges += simulation.tally.purges;
  }
  fmt::print("{} moves, {} retirements, {} completions, {} metadata updates, {} purges\n",
             total.moves, total.retirements, total.completions, total.metadata_updates,
             total.purges);
  EXPECT_GT(total.moves, 5 * seeds);
  EXPECT_GT(total.retirements, seeds);
  EXPECT_GT(total.completions, 5 * seeds);
  EXPECT_GT(total.metadata_updates, 5 * seeds);
  EXPECT_GT(total.purges, seeds);
}

TEST(History, MergeAfterAForcedStartRestoresEveryAcknowledgedChange) {
  const int seeds = seed_count();
  int acknowledged = 0, retirements = 0;
  for (int seed = 1; seed <= seeds; ++seed) {
    Simulation simulation(seed, Without::nothing, Scenario::forced);
    EXPECT_EQ(simulation.run(), "") << "seed " << seed;
    acknowledged += simulation.tally.acknowledged_after_force;
    retirements += simulation.tally.retirements_after_force;
  }
  fmt::print("after the forced starts: {} changes acknowledged, {} retirements\n", acknowledged,
             retirements);
  EXPECT_GT(acknowledged, 5 * seeds);
  EXPECT_GT(retirements, seeds / 10);
}

TEST(History, NoChangeIsLostWhenGroupsOverlap) {
  const int seeds = seed_count() / 2;
  int overlapping = 0, rounds = 0, after_force = 0;
  for (const Scenario scenario : {Scenario::moves, Scenario::forced}) {
    for (int seed = 1; seed <= seeds; ++seed) {
      Simulation simulation(seed, Without::nothing, scenario, /*overlaps=*/true);
      EXPECT_EQ(simulation.run(), "")
          << "seed " << seed << (scenario == Scenario::forced ? ", forced" : "");
      overlapping += simulation.tally.overlapping_groups;
      rounds += simulation.tally.rounds;
      after_force += simulation.tally.acknowledged_after_force;
    }
  }
  EXPECT_GT(overlapping, seeds);
  EXPECT_GT(rounds, seeds);
  EXPECT_GT(after_force, seeds);
}

TEST(History, NoLockedVersionIsEverLost) {
  const int seeds = seed_count() / 2;
  Simulation::Tally total;
  for (const Scenario scenario : {Scenario::moves, Scenario::forced}) {
    for (int seed = 1; seed <= seeds; ++seed) {
      Simulation simulation(seed, Without::nothing, scenario);
      EXPECT_EQ(simulation.with_locks().run(), "")
          << "seed " << seed << (scenario == Scenario::forced ? ", forced" : "");
      total.locks += simulation.tally.locks;
      total.refused_deletes += simulation.tally.refused_deletes;
      total.deleted_versions += simulation.tally.deleted_versions;
      total.retirements += simulation.tally.retirements;
    }
  }
  fmt::print("{} locks, {} refused deletes, {} deleted versions, {} retirements\n", total.locks,
             total.refused_deletes, total.deleted_versions, total.retirements);
  EXPECT_GT(total.locks, 10 * seeds);
  EXPECT_GT(total.refused_deletes, 10 * seeds);
  EXPECT_GT(total.deleted_versions, 10 * seeds);
  EXPECT_GT(total.retirements, seeds / 10);
}

struct Rule {
  const char* name;
  Without without;
  int first_seed;  // the first seed that is known to need the rule
  Scenario scenario = Scenario::plain;
  bool has_locks = false;
};

// Shows that every safety rule is necessary, and that the simulation is able to detect a lost
// change.
class EachRule : public testing::TestWithParam<Rule> {};

TEST_P(EachRule, DisablingItLosesAChange) {
  const auto simulate = [](int seed, Without without) {
    Simulation simulation(seed, without, GetParam().scenario);
    return (GetParam().has_locks ? simulation.with_locks() : simulation).run();
  };
  for (int seed = GetParam().first_seed; seed <= 5000; ++seed) {
    const std::string fault = simulate(seed, GetParam().without);
    if (!fault.starts_with("lost")) continue;
    fmt::print("seed {}: {}\n", seed, fault);
    EXPECT_EQ(simulate(seed, Without::nothing), "");
    return;
  }
  FAIL() << "no schedule lost a change";
}

INSTANTIATE_TEST_SUITE_P(
    History, EachRule,
    testing::Values(Rule{"Promises", Without::promises, 53},
                    Rule{"ListOfGroups", Without::list_of_groups, 6},
                    Rule{"FencingQuorum", Without::fencing_quorum, 4},
                    Rule{"NewOwner", Without::new_owner, 1214},
                    Rule{"JointConsensus", Without::joint_consensus, 180},
                    Rule{"Staging", Without::staging, 516},
                    Rule{"DurableRetries", Without::durable_retries, 7},
                    Rule{"Comparison", Without::comparison, 6},
                    Rule{"ExplicitForce", Without::explicit_force, 2},
                    Rule{"LeftOut", Without::left_out, 85, Scenario::forced},
                    Rule{"CarriedTombstones", Without::carried_tombstones, 193, Scenario::forced},
                    Rule{"PutOrder", Without::put_order, 77, Scenario::forced},
                    Rule{"FrozenVersions", Without::frozen_versions, 4, Scenario::forced, true}),
    [](const auto& rule) { return rule.param.name; });

}  // namespace
}  // namespace mendcast::controller
