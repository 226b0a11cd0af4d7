// Faults in the middle of a repair round.
#include <csignal>

#include "tests/support/cluster.h"

namespace mendcast {
namespace {

// The fixture starts a round of about 5 MB, and a firewall rule drops its data after the first 1.5
// MB. However slow the machine is, the round therefore cannot end before the test has injected its
// fault.
class Interruption : public testing::Test {
 protected:
  static constexpr size_t object_count = 8;

  Interruption() {
    for (size_t i = 0; i < object_count; ++i) cluster.put(fmt::format("object{}", i), MiB);
    cluster.kill(nodes({1, 2}));
    cluster.await_state(nodes({1, 2}), "down");
    shell(R"(nft 'table ip hold { chain input { type filter hook input priority 0
                    udp length > 1000 quota over 1500 kbytes drop; }; }')");
    cluster.attempt({"repair", "--timeout", "0s"});
    eventually("the round has sent data", [&] {
      const Json rounds = cluster.json({"rounds"});
      return !rounds.empty() && rounds[0]["payload_bytes"] > 0;
    });
    EXPECT_EQ(cluster.health(), "repairing");
  }

  ~Interruption() override { run({"nft", "delete table ip hold"}); }

  // Checks on the newcomers' disks that the round is unfinished, and then lets its data through.
  void release_round() {
    for (const std::string& newcomer : nodes({12, 13}))
      EXPECT_LT(files_under(cluster.data(newcomer) + "/shards").size(), object_count)
          << "the fault came too late";
    shell("nft flush table ip hold");
  }

  void expect_repaired_in_one_round() {
    cluster.await_health(1);
    EXPECT_EQ(cluster.json({"rounds"}).size(), 1);
    EXPECT_EQ(cluster.json({"rounds"})[0]["outcome"], "done");
    cluster.expect_intact(from(nodes({5, 6, 12, 13})));
    EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
  }

  Cluster cluster{{.flags = {"--repair-rate", "24Mbit"}}};
};

TEST_F(Interruption, HelperDiesAndTheRoundFinishesWithoutIt) {
  cluster.kill({"node5"});
  release_round();
  cluster.await_round_done(1);
  cluster.start({"node5"});
  expect_repaired_in_one_round();
}

TEST_F(Interruption, HelperFreezesAndTheRoundFinishesWithoutIt) {
  cluster.signal({"node5"}, SIGSTOP);
  release_round();
  cluster.await_round_done(1);
  cluster.signal({"node5"}, SIGCONT);
  expect_repaired_in_one_round();
}

TEST_F(Interruption, NewcomerRestarts) {
  cluster.kill({"node12"});
  release_round();
  cluster.start({"node12"});
  expect_repaired_in_one_round();
}

TEST_F(Interruption, NewcomerDiesAndIsReplacedInASecondRound) {
  cluster.kill({"node12"});
  release_round();
  cluster.add(1);
  cluster.await_state({"node12"}, "down");
  cluster({"repair"});
  cluster.await_health(2);
  EXPECT_EQ(cluster.json({"rounds"})[0]["outcome"], "interrupted");
  cluster.expect_intact(from(nodes({5, 6, 13, 14})));
}

TEST_F(Interruption, ControllerRestartsAndResumesTheRound) {
  cluster.kill({"controller"});
  release_round();
  cluster.start({"controller"});
  expect_repaired_in_one_round();
  EXPECT_EQ(cluster.json({"rounds"})[0]["data_bytes"], object_count * MiB);
  EXPECT_EQ(cluster.json({"rounds"})[0]["helpers"].size(), 9);
}

TEST_F(Interruption, ClientsCarryOn) {
  cluster.remove("object1");
  cluster.put("object2", 5000);
  cluster.put("added", MiB);
  cluster.expect_intact();
  EXPECT_EQ(cluster.json({"rounds"})[0]["outcome"], "running");
  release_round();
  expect_repaired_in_one_round();
  eventually("the newcomer has no shards of removed objects",
             [&] { return cluster.shards("node12").size() == cluster.objects.size(); });
}

TEST(Pause, PausedControllerMarksNoNodeAsFailed) {
  Cluster cluster({.code = small_code, .fail_after = "2s"});
  cluster.signal({"controller"}, SIGSTOP);
  for (const std::string& node : nodes({1, 2, 3, 4, 5, 6}))
    cluster.await_log(node, "no controller");
  cluster.signal({"controller"}, SIGCONT);
  for (const std::string& node : nodes({1, 2, 3, 4, 5, 6})) {
    eventually(node + " is back", [&] {
      return cluster.log(node).rfind("joined") > cluster.log(node).rfind("no controller");
    });
  }
  cluster.await_health();
  EXPECT_THAT(cluster.log("controller"), Not(HasSubstr("has failed")));
}

}  // namespace
}  // namespace mendcast
