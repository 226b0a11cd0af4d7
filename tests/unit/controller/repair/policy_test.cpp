#include "controller/repair/policy.h"

#include "tests/unit/controller/repair/world.h"

namespace mendcast::controller {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

TEST(Policy, OneFailureWaitsForTheSecondOrForTheDeadline) {
  World world(2);
  world.silence(3, 1h);
  EXPECT_THAT(world.decision().reason, Mentions({"1 of 2", "23 h"}));
  world.silence(3, 25h);
  EXPECT_THAT(world.decision().replace, ElementsAre(3));
  world.settings.deadline.reset();
  EXPECT_THAT(world.decision().replace, IsEmpty());
  world.silence(7, 61s);
  EXPECT_THAT(world.decision().replace, ElementsAre(3, 7));
}

TEST(Policy, NodesThatDieTogetherShareARound) {
  World world(3);
  for (const int node : {1, 2}) world.silence(node, 60s);
  world.silence(3, 59s);
  EXPECT_THAT(world.decision().replace, IsEmpty());
  world.silence(3, 10s);
  EXPECT_THAT(world.decision().replace, ElementsAre(1, 2));
  EXPECT_THAT(world.decision(true).replace, ElementsAre(1, 2, 3));
}

TEST(Policy, WaitsOnceForMoreSparesAndThenUsesThoseItHas) {
  World world(1);
  world.silence(1, 10min);
  world.silence(2, 90s);
  EXPECT_THAT(world.decision().reason, Mentions({"1 spare", "30 s"}));
  world.silence(2, 121s);
  EXPECT_THAT(world.decision().replace, ElementsAre(1));
}

TEST(Policy, PostponedSlotAndUnfinishedNewcomerDoNotWaitForASecondFailure) {
  World world(2);
  const auto replaced = [&](const Urgency& urgency) {
    return decide(world.state, world.group(), world.members, world.settings, urgency).replace;
  };
  EXPECT_THAT(replaced({.postponed = {"3"}, .unfinished = {"3"}}), IsEmpty());
  world.silence(3, 10s);
  EXPECT_THAT(replaced({.postponed = {"3"}}), ElementsAre(3));
  EXPECT_THAT(replaced({.unfinished = {"3"}}), IsEmpty());
  world.silence(3, 61s);
  EXPECT_THAT(replaced({.unfinished = {"3"}}), ElementsAre(3));
  EXPECT_THAT(replaced({}), IsEmpty());
}

TEST(Policy, ToleratedFailuresHaveNoDeadlineAndOthersCannotWait) {
  World world(3, "n=12,k=6,d=9,r=3");
  world.settings.tolerate = 4;
  world.silence(1, 1000h);
  world.silence(2, 100h);
  EXPECT_THAT(world.decision().replace, IsEmpty());
  EXPECT_THAT(world.decision().failed, ElementsAre(1, 2));
  world.settings.tolerate = 5;
  EXPECT_THAT(world.decision().replace, ElementsAre(1, 2));
  world.settings.tolerate = 0;
  world.silence(3, 61s);
  EXPECT_THAT(world.decision().replace, ElementsAre(1, 2, 3));
}

TEST(Policy, MaintenanceHoldsRepairUnlessNoFurtherLossIsSurvived) {
  World world(3, "n=6,k=3,d=4,r=2");
  for (const int node : {1, 2}) {
    world.silence(node, 100h);
    world.members.edit()[std::to_string(node)].maintenance = 1h;
  }
  EXPECT_THAT(world.decision().failed, IsEmpty());
  EXPECT_THAT(world.decision(true).replace, IsEmpty());
  world.silence(3, 10s);
  EXPECT_THAT(world.decision().replace, ElementsAre(1, 2));
}

TEST(Policy, OverrideUsesASpareInMaintenanceAndGivesItToTheNodeThatHasReallyFailed) {
  World world(1, "n=6,k=3,d=4,r=2");
  for (const int node : {1, 2}) world.silence(node, 100h);
  for (const std::string node : {"1", "2", "6"}) world.members.edit()[node].maintenance = 1h;
  world.silence(3, 1h);
  EXPECT_THAT(world.decision().replace, ElementsAre(3));
}

TEST(Policy, ReplacesOnlyFailedSlotsAndEventuallyRepairsEveryRepairableGroup) {
  for (uint64_t seed = 0; seed < 500; ++seed) {
    Random random(seed);
    const int spares = random() % 5;
    World world(spares);
    std::map<int, Duration> silences;
    for (int i = random() % 12; i > 0; --i) silences[random() % 11] = random() % 200 * 1s;
    const bool repairable = !silences.empty() && silences.size() <= 7 && spares > 0;
    for (const Duration later : std::vector<Duration>{0s, 30s, 2min, 25h}) {
      for (const auto& [node, time] : silences) world.silence(node, time + later);
      const Decision decision = world.decision();
      ASSERT_LE(decision.replace.size(), repairable ? spares : 0) << seed;
      for (const int slot : decision.replace) ASSERT_GE(silences.at(slot) + later, 60s) << seed;
      ASSERT_EQ(decision.reason.empty(), silences.empty() || !decision.replace.empty()) << seed;
    }
    ASSERT_EQ(world.decision().replace.empty(), !repairable) << seed;
  }
}

TEST(Policy, HelpersWithAllTheirShardsComeFirstThenTheLeastLoaded) {
  World world(0);
  Placement& placement = world.group().placements["p"] = {.writes = 1};
  for (int slot = 1; slot < 11; ++slot)
    placement.shard_locations.insert(world.group().current(slot));
  world.silence(5, 1s);
  EXPECT_THAT(rank_helpers(world.group(), world.members, {{"1", 3}, {"2", 1}}),
              ElementsAre(3, 4, 6, 7, 8, 9, 10, 2, 1, 0));
}

}  // namespace
}  // namespace mendcast::controller
