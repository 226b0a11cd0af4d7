// End-to-end tests of repair: store objects, lose nodes, repair, and read the objects back.
#include <algorithm>
#include <bit>

#include "common/base/text.h"
#include "tests/support/cluster.h"
#include "tests/support/network.h"

namespace mendcast {
namespace {

// Kills two nodes, and checks that exactly one round repairs them. The round's traffic must be
// close to the theoretical bound, and its own count must agree with the kernel's.
void expect_one_metered_round(const std::string& code) {
  Cluster cluster({.code = code, .fail_after = "3s", .bridged = true});
  cluster.put("large", 64 * MiB);
  cluster.await_health();
  cluster.kill({"node3"});
  cluster.await_state({"node3"}, "failed");
  EXPECT_THAT(cluster({"status"}), Mentions({"1 of 2"}));

  // Watch only the log, so that the test adds no traffic. Heartbeats count towards the round's
  // total.
  cluster.kill({"node7"});
  EXPECT_THAT(cluster.json({"rounds"}), testing::IsEmpty());
  const uint64_t before = network::bytes_sent();
  cluster.await_log_line("controller", {"round 1", "done"});
  const auto kernel = static_cast<double>(network::bytes_sent() - before);

  cluster.await_health(1);
  const Json rounds = cluster.json({"rounds"});
  ASSERT_EQ(rounds.size(), 1);
  const Json& round = rounds[0];
  EXPECT_EQ(round["strategy"], "broadcast");
  EXPECT_EQ(round["helpers"].size(), 9);
  EXPECT_EQ(round["newcomers"].size(), 2);
  EXPECT_EQ(round["data_bytes"], 64 * MiB);
  const double bound = 64.0 * MiB * 18 / 28;
  EXPECT_NEAR(round["bound_bytes"], bound, 1);
  EXPECT_GT(kernel, bound);
  EXPECT_LE(kernel, 1.08 * bound);
  EXPECT_NEAR(round["wire_bytes"], kernel, 0.02 * kernel);
  fmt::print("kernel/bound {:.4f}, meter/kernel {:.4f}\n", kernel / bound,
             round["wire_bytes"].get<double>() / kernel);
  cluster.expect_intact(from(round["newcomers"].get<Words>() + nodes({1, 2})));
}

TEST(Repair, TwoFailuresStartOneRoundWithinEightPercentOfTheBound) {
  expect_one_metered_round("n=11,k=4,d=9,r=2");
}

TEST(Repair, HelpersReadLittleMoreFromDiskThanTheySend) {
  Cluster cluster({.spares = 4});
  for (int i = 0; i < 8; ++i) cluster.put(std::to_string(i), 4 * MiB);
  cluster.replace(nodes({1, 2}));
  const uint64_t before = cluster.bytes_read_from_disks(nodes({5, 6, 7, 8, 9, 10, 11}));
  drop_cached(cluster.files / "data");
  cluster.replace(nodes({3, 4}));
  const Json round = cluster.json({"rounds"})[1];
  EXPECT_GE(round["read_bytes"], round["payload_bytes"]);
  EXPECT_LE(round["read_bytes"], 1.12 * round["payload_bytes"].get<double>());
  const uint64_t read = cluster.bytes_read_from_disks(nodes({5, 6, 7, 8, 9, 10, 11})) - before;
  if (read == 0) GTEST_SKIP() << "the kernel counts no reads on this file system";
  // A helper reads 2 of each stripe's 7 rows. Allow for 3, because the kernel reads whole pages.
  EXPECT_LE(read, 7 * 8 * MiB * 3 / 7);
}

TEST(Repair, NineOfElevenSurvivorsAreChosenToHelp) { expect_one_metered_round("n=13,k=4,d=9,r=2"); }

TEST(Repair, AnyKNodesIncludingTheNewcomersReturnEveryObject) {
  Cluster cluster;
  for (const size_t size : {size_t{0}, size_t{1}, default_stripe_bytes - 1, default_stripe_bytes,
                            default_stripe_bytes + 1}) {
    cluster.put(fmt::format("size{}", size), size);
  }
  const std::string tree = SOURCE_DIRECTORY "/common";
  cluster({"put", "-r", tree, "tree"});
  cluster.replace(nodes({2, 9}));
  cluster.kill(nodes({1, 3, 4, 6, 7, 8, 11}));

  cluster({"get", "-r", "tree", cluster.files / "tree"});
  EXPECT_EQ(run({"diff", "-r", tree, cluster.files / "tree"}).status, 0);
  cluster.expect_intact(from(nodes({5, 10, 12, 13})));

  cluster.kill({"controller"});
  Words addresses;
  for (const std::string& name : nodes({5, 10, 12, 13})) addresses.push_back(cluster.address(name));
  cluster.expect_intact({"--nodes", join(addresses, ",")});
  cluster({"get", "-r", "tree", cluster.files / "again", "--nodes", join(addresses, ",")});
  EXPECT_EQ(run({"diff", "-r", tree, cluster.files / "again"}).status, 0);
}

TEST(Repair, EveryKSetDecodesAfterEveryNodeIsReplacedThreeTimes) {
  Cluster cluster;
  std::map<int, int> replacements;
  for (int round = 0; round < 17; ++round) {
    cluster.put(fmt::format("all/{}", round),
                round % 8 == 0 ? default_stripe_bytes + 99 : 1000 * round);
    Words victims;
    const Json status = cluster.json({"status"});
    for (const Json& node : status["nodes"]) {
      if (node["state"] != "active") continue;
      const int slot = node["slot"];
      if (slot != 2 * round % 11 && slot != (2 * round + 1) % 11) continue;
      victims.push_back(node["name"]);
      ++replacements[slot];
    }
    cluster.replace(victims);
    cluster.add(2);
  }
  for (int slot = 0; slot < 11; ++slot) EXPECT_GE(replacements[slot], 3);

  const Words holders = cluster.nodes_that_are("active");
  ASSERT_EQ(holders.size(), 11);
  for (unsigned set = 0; set < 1U << 11; ++set) {
    if (std::popcount(set) != 4) continue;
    Words chosen;
    for (int i = 0; i < 11; ++i) {
      if ((set >> i & 1) != 0) chosen.push_back(holders[i]);
    }
    const Scratch copy;
    cluster(Words{"get", "-r", "", copy.path()} + from(chosen));
    for (const auto& [name, bytes] : cluster.objects)
      ASSERT_TRUE(slurp(copy / name) == bytes) << name << " from " << join(chosen);
  }
}

TEST(Repair, KillingEveryDaemonLosesNothingThatWasAcknowledged) {
  Cluster cluster;
  cluster.put("old", 3 * MiB);
  cluster.put("removed", 1000);
  cluster.replace(nodes({1, 2}));
  const Json rounds = cluster.json({"rounds"});
  cluster.put("old", 2 * MiB);
  cluster.remove("removed");
  cluster.put("new", 5000);

  Words all = cluster.running();
  cluster.kill(all);
  std::ranges::reverse(all);  // start the nodes before the controller
  cluster.start(all);
  cluster.await_health();
  cluster.expect_intact();
  EXPECT_EQ(cluster.json({"rounds"}), rounds);
}

TEST(Repair, SingleFailureIsRepairedAtTheDeadline) {
  Cluster cluster({.fail_after = "2s", .flags = {"--repair-deadline", "1s"}});
  cluster.put("object", MiB);
  cluster.kill({"node5"});
  cluster.await_health(1);
  const Json round = cluster.json({"rounds"})[0];
  EXPECT_EQ(round["helpers"].size(), 10);
  EXPECT_NEAR(round["tau"], 10.0 / 28, 0.005);
  cluster.expect_intact(from(round["newcomers"].get<Words>() + nodes({1, 2, 3})));
}

TEST(Repair, AllButKNodesAreReplacedInOneRound) {
  Cluster cluster({.spares = 7});
  cluster.put("object", MiB);
  cluster.replace(nodes({1, 2, 3, 4, 5, 6, 7}));
  EXPECT_EQ(cluster.json({"rounds"})[0]["helpers"].size(), 4);
  cluster.expect_intact(from(nodes({12, 14, 16, 18})));
}

TEST(Repair, WideAndMinimumBandwidthCodesRepairRealData) {
  for (const auto& [code, readers] :
       {std::pair{"n=16,k=12,d=14,r=2", nodes({3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 17, 18})},
        {"n=11,k=4,d=9,r=2,alpha=9,beta=2", nodes({3, 4, 12, 13})},
        {"n=4,k=1,d=2,r=2", nodes({6})}}) {
    Cluster cluster({.code = code});
    cluster.put("before", MiB + 1);
    cluster.replace(nodes({1, 2}));
    cluster.put("after", 12345);
    cluster.expect_intact(from(readers));
  }
}

}  // namespace
}  // namespace mendcast
