// Things that happen while a round runs. A low --repair-rate holds the round open for them.
#include <csignal>

#include "tests/support/cluster.h"

namespace mendcast {
namespace {

class Interruption : public testing::Test {
 protected:
  Interruption() {
    for (int i = 0; i < 8; ++i) cluster.put(fmt::format("object{}", i), MiB);
    cluster.kill(nodes({1, 2}));
    cluster.await_state(nodes({1, 2}), "down");
    cluster.attempt({"repair", "--timeout", "0s"});
    eventually("the round is under way", [&] {
      const Json rounds = cluster.json({"rounds"});
      return !rounds.empty() && rounds[0]["payload_bytes"] > 0;
    });
    EXPECT_EQ(cluster.health(), "repairing");
  }

  void expect_healed() {
    cluster.await_health(1);
    EXPECT_EQ(cluster.json({"rounds"}).size(), 1);
    EXPECT_EQ(cluster.json({"rounds"})[0]["outcome"], "done");
    cluster.expect_intact(from(nodes({5, 6, 12, 13})));
    EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
  }

  Cluster cluster{{.flags = {"--repair-rate", "12Mbit"}}};
};

TEST_F(Interruption, AHelperDiesAndTheRestGetsTheSameRowsByExactRebuild) {
  cluster.kill({"node5"});
  cluster.await_log("controller", "round 1 is done");
  cluster.start({"node5"});
  expect_healed();
}

TEST_F(Interruption, AHelperFreezes) {
  cluster.signal({"node5"}, SIGSTOP);
  cluster.await_log("controller", "round 1 is done");
  cluster.signal({"node5"}, SIGCONT);
  expect_healed();
}

TEST_F(Interruption, ANewcomerRestarts) {
  cluster.kill({"node12"});
  cluster.start({"node12"});
  expect_healed();
}

TEST_F(Interruption, ANewcomerDiesForGoodAndIsReplacedInTurn) {
  cluster.kill({"node12"});
  cluster.add(1);
  cluster.await_state({"node12"}, "down");
  cluster({"repair"});
  cluster.await_health(2);
  EXPECT_EQ(cluster.json({"rounds"})[0]["outcome"], "interrupted");
  cluster.expect_intact(from(nodes({5, 6, 13, 14})));
}

TEST_F(Interruption, TheControllerRestartsAndResumes) {
  cluster.kill({"controller"});
  cluster.start({"controller"});
  expect_healed();
  EXPECT_THAT(cluster.log("controller"), HasSubstr("round 1 resumes"));
  EXPECT_EQ(cluster.json({"rounds"})[0]["data_bytes"], 8 * MiB);
  EXPECT_EQ(cluster.json({"rounds"})[0]["helpers"].size(), 9);
}

TEST_F(Interruption, ClientsCarryOn) {
  cluster.remove("object1");
  cluster.put("object2", 5000);
  cluster.put("added", MiB);
  cluster.expect_intact();
  expect_healed();
  eventually("nothing is left over",
             [&] { return cluster.shards("node12").size() == cluster.objects.size(); });
}

TEST(Pause, AControllerThatWasStoppedFailsNobody) {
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
