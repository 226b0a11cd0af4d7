// Tests of unhealthy nodes, which send heartbeats but have a broken disk or blocked ports.
#include <csignal>
#include <filesystem>

#include "tests/support/cluster.h"
#include "tests/support/network.h"

namespace mendcast {
namespace {

const Words prompt_repair = {"--repair-deadline", "1s"};

// The parameters are the disk's fault, and a word that the node's problem must mention.
class FaultyDisk : public testing::TestWithParam<std::pair<std::string, std::string>> {};

TEST_P(FaultyDisk, IsReportedGetsNoNewShardsServesReadsAndIsReplaced) {
  const auto [fault, symptom] = GetParam();
  Cluster cluster({.code = small_code, .faulty_disks = true});
  cluster.put("before", 300000);
  cluster.break_disks(nodes({1, 7}), fault);
  cluster.await_problem("node1", "disk", {symptom});
  cluster.await_problem("node7", "disk", {symptom});
  EXPECT_EQ(cluster.health(), "degraded");
  EXPECT_THAT(cluster({"status"}), Mentions({"node1:", symptom}));
  cluster.expect_intact(from(nodes({1, 2, 3})));
  cluster.kill({"controller"});
  cluster.start({"controller"});
  cluster.await_state(nodes({1, 2, 3, 4, 5, 6}), "active");
  cluster.put("meanwhile", 300000);
  EXPECT_EQ(cluster.shards("node1").size(), 1);

  cluster({"repair"});
  EXPECT_EQ(cluster.json({"rounds"})[0]["newcomers"], Json({"node8"}));
  cluster.expect_intact(from(nodes({2, 3, 8})));

  cluster.restore_disks(nodes({1, 7}));
  cluster.remove("before");
  eventually("the delete has reached node1", [&] { return cluster.shards("node1").empty(); });
  cluster.await_problem("node1", "");
}

TEST_P(FaultyDisk, OnANewcomerTriggersAnotherRoundImmediately) {
  Cluster cluster({.code = small_code,
                   .spares = 3,
                   .fail_after = "2s",
                   .flags = {"--repair-rate", "16Mbit"},
                   .faulty_disks = true});
  cluster.put("object", 6 * MiB);
  cluster.kill(nodes({1, 2}));
  cluster.await_round_started(1);
  const std::string unlucky = cluster.json({"rounds"})[0]["newcomers"][0];
  cluster.break_disks({unlucky}, GetParam().first);
  cluster.await_health(2);
  EXPECT_EQ(cluster.node(unlucky)["state"], "failed");
  cluster.expect_intact();
}

INSTANTIATE_TEST_SUITE_P(UnhealthyNodes, FaultyDisk,
                         testing::Values(std::pair{"read-only", "Read-only"},
                                         std::pair{"hung", "hangs"}),
                         [](const auto& each) { return each.index == 0 ? "ReadOnly" : "Hung"; });

TEST(UnhealthyNodes, ActAsHelpersWhenTooFewNodesAreHealthy) {
  Cluster cluster({.code = small_code,
                   .spares = 4,
                   .fail_after = "2s",
                   .flags = prompt_repair,
                   .faulty_disks = true});
  cluster.put("object", 300000);
  cluster.break_disks(nodes({1, 2, 3, 4}), "read-only");
  eventually("all four are replaced", [&] {
    const Json status = cluster.json({"status"});
    return status["rounds_ended"] >= 2 && status["groups"][0]["missing_shards"] == 0 &&
           cluster.nodes_that_are("active").size() == 6;
  });
  cluster.expect_intact(from(nodes({7, 8, 9})));

  EXPECT_EQ(cluster.health(), "degraded");
  EXPECT_THAT(cluster({"status"}), HasSubstr("--force"));
  cluster.kill({"controller"});
  cluster.start({"controller"}, {"--force"});
  cluster.await_health();
  cluster.put("later", 1000);
}

TEST(UnhealthyNodes, DataDirectorySwappedForASnapshotIsDetectedAndFixedByARestart) {
  Cluster cluster({.code = small_code, .spares = 0});
  const std::string home = cluster.data("node1");
  cluster.signal({"node1"}, SIGSTOP);
  output_of({"cp", "--archive", home, home + ".snapshot"});
  cluster.signal({"node1"}, SIGCONT);
  cluster.put("object", 300000);
  cluster.signal({"node1"}, SIGSTOP);
  std::filesystem::rename(home, home + ".was");
  std::filesystem::rename(home + ".snapshot", home);
  cluster.signal({"node1"}, SIGCONT);
  cluster.await_problem("node1", "disk", {"data directory", "restart"});
  EXPECT_EQ(cluster.health(), "degraded");

  cluster.kill({"node1"});
  cluster.start({"node1"});
  cluster.await_health();
  cluster.expect_intact(from(nodes({1, 2, 3})));
}

TEST(UnhealthyNodes, FirewalledNodesAreReportedAndReplacedAndAFirewalledSpareIsSkipped) {
  Cluster cluster({.code = small_code,
                   .spares = 3,
                   .fail_after = "2s",
                   .flags = prompt_repair,
                   .bridged = true});
  cluster.put("object", MiB);
  network::filter_input("node1", "tcp flags & (syn | ack) == syn drop");
  for (const char* name : {"node2", "node7"}) network::filter_input(name, "meta l4proto udp drop");
  cluster.await_problem("node1", "tcp");
  for (const char* name : {"node2", "node7"}) cluster.await_problem(name, "udp");
  cluster.await_state(nodes({8, 9}), "active");
  cluster.await_health();
  EXPECT_EQ(cluster.nodes_that_are("failed"), nodes({1, 2, 7}));
  cluster.expect_intact(from(nodes({3, 8, 9})));

  network::filter_input("node7", "");
  cluster.await_state({"node7"}, "spare");
}

TEST(UnhealthyNodes, WriterReportsNodesThatOnlyTheControllerCanReach) {
  Cluster cluster({.code = small_code, .spares = 0, .bridged = true});
  for (const std::string& name : nodes({1, 2, 3}))
    network::filter_input(name, "ip saddr 10.77.0.1 drop");
  EXPECT_EQ(cluster.attempt({"put", "/dev/null", "object"}).status, 1);
  EXPECT_EQ(cluster.health(), "degraded");
  cluster.await_problem("node1", "client");
  for (const std::string& name : nodes({1, 2, 3})) network::filter_input(name, "");
  cluster.put("object", 1000);
  cluster.await_health();
}

TEST(UnhealthyNodes, NodeOnTheControllersHostGetsAnAddressThatOthersCanReach) {
  Cluster cluster({.code = small_code, .bridged = true, .by_hand = true});
  const Words common = {"--key-file", cluster.files / "key"};
  const Job controller(network::on_host("controller") +
                       Words{"mendcast-controller", "--listen", "0.0.0.0:7500", "--code",
                             small_code, "--data", cluster.data("controller")} +
                       common);
  const Job beside(network::on_host("controller") +
                   Words{"mendcast-node", "--listen", "0.0.0.0:7401", "--controller",
                         "127.0.0.1:7500", "--name", "beside", "--data", cluster.data("beside")} +
                   common);
  cluster.await_state({"beside"}, "spare");
  cluster.add(5);
  eventually("it has the host's address", [&] {
    return cluster.node("beside")["address"] == cluster.host("controller") + ":7401";
  });
  cluster.put("object", MiB);
  cluster.expect_intact(from({"beside", "node1", "node2"}));
}

}  // namespace
}  // namespace mendcast
