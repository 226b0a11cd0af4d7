// Tests of growing and shrinking a cluster: adding groups, draining nodes and forgetting nodes.

#include "tests/support/cluster.h"

namespace mendcast {
namespace {

TEST(Scaling, TwoGroupsRepairConcurrentlyWhileAThirdDrainsANode) {
  Cluster cluster(
      {.code = small_code, .spares = 6, .fail_after = "3s", .flags = {"--repair-rate", "20Mbit"}});
  cluster({"group", "add"});
  cluster.add(6);
  cluster({"group", "add"});
  EXPECT_TRUE(fails_with(cluster.attempt({"group", "add"}), ErrorKind::unavailable, {"6", "0"}));
  cluster.add(5);
  for (int i = 0; i < 12; ++i) cluster.put(fmt::format("object{}", i), MiB);
  const Json groups = cluster.json({"status"})["groups"];
  for (const Json& group : groups) EXPECT_EQ(group["objects"], 4);

  cluster.kill(nodes({1, 2, 7, 8}));
  eventually("two rounds run at once", [&] {
    const Json rounds = cluster.json({"rounds"});
    return rounds.size() == 2 && rounds[0]["outcome"] == "running" &&
           rounds[1]["outcome"] == "running";
  });
  cluster({"drain", "node13"});
  cluster.await_health(2);
  EXPECT_EQ(cluster.node("node13")["state"], "spare");
  EXPECT_EQ(cluster.json({"rounds"}).size(), 2);

  // Leave only k nodes in each group.
  cluster.kill(nodes({3, 4, 5, 9, 10, 11, 13, 14, 15, 16}));
  cluster.expect_intact();
}

TEST(Scaling, DrainCopiesShardsAndNeverLowersRedundancy) {
  Cluster cluster({.code = small_code, .spares = 1, .flags = {"--repair-rate", "4Mbit"}});
  cluster.put("before", 4 * MiB);
  const std::string shard = slurp(cluster.shard_of("before", "node2"));
  Job drain(cluster.command({"drain", "node2"}));
  cluster.await_state({"node2"}, "draining");
  cluster.put("during", MiB);
  eventually("the drain ends", [&] {
    EXPECT_EQ(cluster.json({"status"})["groups"][0]["node_losses_survived"], 3);
    return !drain.process().is_running();
  });
  EXPECT_EQ(drain.finish().status, 0);
  EXPECT_TRUE(slurp(cluster.shard_of("before", "node7")) == shard);
  cluster.expect_intact(from(nodes({1, 3, 7})));
  eventually("the old holder is empty", [&] { return cluster.shards("node2").empty(); });

  cluster.add(1);
  cluster.replace({"node1"});
  EXPECT_EQ(cluster.node("node2")["state"], "spare");
}

TEST(Scaling, OnlyADeadNodeWithNoSlotCanBeForgotten) {
  Cluster cluster({.code = small_code});
  cluster.put("object", 1000);
  EXPECT_TRUE(
      fails_with(cluster.attempt({"forget", "node1"}), ErrorKind::conflict, {"node1", "drain"}));
  cluster.kill({"node1"});
  cluster.await_state({"node1"}, "down");
  EXPECT_TRUE(fails_with(cluster.attempt({"forget", "node1"}), ErrorKind::conflict,
                         {"node1", "mendcast repair"}));
  cluster({"repair"});
  cluster({"forget", "node1"});
  EXPECT_TRUE(cluster.node("node1").is_null());
  eventually("the catalog has dropped its shard",
             [&] { return cluster.json({"stat", "object"})["shards"].size() == 6; });
}

TEST(Scaling, NewObjectsGoToTheGroupWithTheMostFreeSpace) {
  Cluster cluster({.code = small_code, .spares = 6});
  // With k=4 instead of 3, the same disks hold a third more data.
  cluster({"group", "add", "--code", "n=6,k=4,d=4,r=2"});
  for (const char* name : {"a", "b", "c"}) cluster.put(name, 1000);
  EXPECT_EQ(cluster.json({"status"})["groups"][1]["objects"], 3);
  cluster.expect_intact();
}

}  // namespace
}  // namespace mendcast
