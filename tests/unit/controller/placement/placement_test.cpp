#include <numeric>
#include <random>

#include "tests/unit/controller/placement/site.h"

namespace mendcast::controller {
namespace {

const std::string twelve_slots = "n=12,k=8,d=10,r=2";
const std::string six_slots = "n=6,k=3,d=4,r=2";
const SlotPolicy automatic = {true, 0};

void expect_any_two_to_be_repairable(const Site& site, size_t stride = 1) {
  const size_t count = site.state.nodes.size();
  for (size_t a = 0, pair = 0; a < count; ++a) {
    for (size_t b = a + 1; b < count; ++b) {
      if (pair++ % stride != 0) continue;
      EXPECT_TRUE(site.copy().repair({std::to_string(a), std::to_string(b)})) << a << ", " << b;
    }
  }
}

TEST(SharedDisks, TwentyEqualDisksFillUpAndAnyTwoCanBeReplaced) {
  Site site(twelve_slots, automatic);
  site.add_disks(20, 8 * TB);
  site.add_group(choose_group(site.disks(), site.code));
  const auto estimate =
      static_cast<double>(bytes_available(site.state, site.members, site.disks()));
  const double filled = site.fill();
  fmt::print("{:.1f}% of the raw space, in {} groups\n", 100 * filled, site.state.groups.size());
  EXPECT_GE(filled, 0.82);
  EXPECT_NEAR(estimate * 1.5 / (160.0 * TB), filled, 0.04);
  expect_any_two_to_be_repairable(site, 7);
}

TEST(SharedDisks, UnequalDisksFillUpAndAnyTwoCanBeReplaced) {
  Site site(twelve_slots, automatic);
  site.add_disks(6, 4 * TB);
  site.add_disks(6, 8 * TB);
  site.add_disks(4, 16 * TB);
  const double filled = site.fill();
  fmt::print("{:.1f}% of the raw space, in {} groups\n", 100 * filled, site.state.groups.size());
  EXPECT_GE(filled, 0.50);
  expect_any_two_to_be_repairable(site, 7);
}

TEST(SharedDisks, RandomSitesKeepTheirSpareSpaceAndSurviveAHost) {
  for (uint64_t seed = 1; seed <= 6; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    Site site(six_slots, automatic);
    for (const char* host : {"a", "b", "c", "d"}) {
      for (uint64_t disks = 2 + random() % 2; disks > 0; --disks)
        site.add_disks(1, (2 + random() % 7) * TB, host);
    }
    site.add_group(choose_group(site.disks(), site.code));
    const uint64_t estimate = bytes_available(site.state, site.members, site.disks());
    site.fill();
    uint64_t stored = 0;
    for (const auto& [id, group] : site.state.groups) stored += group.bytes();
    EXPECT_NEAR(static_cast<double>(stored) / estimate, 1, 0.1);
    EXPECT_GE(site.hosts_survived(), 1);
    expect_any_two_to_be_repairable(site, 3);
    site.rebalance();
    EXPECT_GE(site.hosts_survived(), 1);
    EXPECT_TRUE(has_spare_space(site.disks(), 2));
  }
}

TEST(SharedDisks, WithoutFurtherNodesNoSpaceIsKept) {
  Site site(six_slots, automatic);
  site.add_disks(6, TB);
  EXPECT_GT(site.fill(), 0.95);
  EXPECT_EQ(replaceable_nodes(site.disks()), 0);
}

TEST(SharedDisks, SmallOrLargeDiskThatJoinsDoesNotStopPuts) {
  for (const int disks : {6, 7, 8}) {
    Site site(six_slots, automatic);
    site.add_disks(disks, TB);
    site.fill(0.6);
    const uint64_t before = bytes_available(site.state, site.members, site.disks());
    for (const uint64_t size : {TB / 50, TB / 4, TB, 8 * TB}) {
      SCOPED_TRACE(fmt::format("{} disks and one of {} bytes", disks, size));
      Site grown = site.copy();
      grown.add_disks(1, size);
      EXPECT_TRUE(has_spare_space(grown.disks(), losses_to_cover(grown.disks())));
      EXPECT_GE(bytes_available(grown.state, grown.members, grown.disks()), 0.95 * before);
      if (size >= TB) continue;
      EXPECT_EQ(replaceable_nodes(grown.disks()), disks - 6);
    }
  }
}

TEST(SharedDisks, NodeThatIsAwayWhenTheControllerStartsDoesNotSeemFull) {
  Site site(six_slots, automatic);
  site.add_disks(8, TB);
  site.fill(0.4);
  const auto before = static_cast<double>(bytes_available(site.state, site.members, site.disks()));
  site.members.edit()["3"] = {};
  EXPECT_TRUE(has_spare_space(site.disks(), 2));
  EXPECT_NEAR(bytes_available(site.state, site.members, site.disks()) / before, 1, 0.05);
}

TEST(SharedDisks, SlotsMoveToANewDiskWhileAnotherHasFailed) {
  Site site(six_slots, automatic);
  site.add_disks(6, TB);
  site.fill();
  site.members.edit()["3"].liveness = Liveness::failed;
  site.add_disks(1, TB);
  const std::vector<SlotMove> moves = moves_to_even_out(site.disks(), 0.02);
  EXPECT_GE(moves.size(), 5);
  for (const SlotMove& move : moves) EXPECT_NE(move.from, "3");
}

TEST(SharedDisks, OneMoreDiskAddsCapacity) {
  Site site(six_slots, automatic);
  site.add_disks(9, TB);
  const double before = 9 * site.fill();
  site.add_disks(1, TB);
  const int moves = site.rebalance();
  EXPECT_GE(moves, 8);
  EXPECT_LE(moves, 16);
  EXPECT_GT(10 * site.fill(), before + 0.7);
}

TEST(SharedDisks, FailedDiskIsRepairedOntoManyOthers) {
  Site site(twelve_slots, automatic);
  site.add_disks(24, TB);
  site.fill();
  const Disks before = site.disks();
  Site repaired = site.copy();
  ASSERT_TRUE(repaired.repair({"3", "4"}));
  const Disks after = repaired.disks();
  int receivers = 0;
  for (size_t i = 0; i < after.all.size(); ++i)
    receivers += after.all[i].slots > before.all[i].slots ? 1 : 0;
  EXPECT_GE(receivers, 12);
}

TEST(Hosts, EqualHostsHoldRSlotsEach) {
  Site site(twelve_slots, automatic);
  for (const char* host : {"a", "b", "c", "d", "e", "f"}) site.add_disks(4, TB, host);
  EXPECT_GT(site.fill(), 0.78);
  const Disks disks = site.disks();
  for (const auto& [id, group] : disks.groups)
    EXPECT_THAT(disks.count_by_host(group.holders), testing::Each(2)) << id;
}

TEST(Hosts, HostThatNeedsSeveralSlotsGetsR) {
  Site site("n=10,k=6,d=7,r=3", {});
  for (const char* host : {"a", "b", "c", "d", "e", "f", "g", "h"}) site.add_disks(3, TB, host);
  const Disks disks = site.disks();
  EXPECT_THAT(disks.count_by_host(choose_group(disks, site.code)),
              testing::UnorderedElementsAre(3, 1, 1, 1, 1, 1, 1, 1));
}

TEST(Hosts, LargeHostIsUsedAsFarAsItsLossIsSurvived) {
  Site site(six_slots, automatic);
  site.add_disks(8, TB, "large");
  for (const char* host : {"a", "b", "c"}) site.add_disks(2, TB, host);
  EXPECT_GT(site.fill(), 0.7);
  EXPECT_EQ(site.hosts_survived(), 1);
}

// Disjoint groups can all survive a host if the hosts have enough disks, counting at most n-k for
// each group.
TEST(Hosts, LayoutThatSurvivesAHostIsFoundWheneverOneExists) {
  int solved = 0;
  for (uint64_t seed = 1; seed <= 150; ++seed) {
    std::mt19937_64 random(seed);
    Site site(six_slots, {});
    const int groups = 2 + static_cast<int>(random() % 2);
    std::map<std::string, int> disks_on;
    for (uint64_t disks = 6 * groups + random() % 3; disks > 0; --disks) {
      const std::string host = random() % 3 == 0 ? "large" : std::to_string(random() % 3);
      site.add_disks(1, TB, host);
      ++disks_on[host];
    }
    for (int group = 0; group < groups; ++group) {
      std::vector<size_t> chosen(6);
      std::iota(chosen.begin(), chosen.end(), 6 * group);
      site.add_group(chosen);
      site.store(group + 1, GiB);
    }
    int usable = 0;
    for (const auto& [host, disks] : disks_on) usable += std::min(disks, 3 * groups);
    const bool was_exposed = site.hosts_survived() == 0;
    site.rebalance();
    EXPECT_EQ(site.hosts_survived() > 0, usable >= 6 * groups) << "seed " << seed;
    EXPECT_FALSE(site.state.has_overlapping_groups()) << "seed " << seed;
    solved += was_exposed && site.hosts_survived() > 0 ? 1 : 0;
  }
  EXPECT_GT(solved, 20);
}

}  // namespace
}  // namespace mendcast::controller
