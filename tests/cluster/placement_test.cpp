// Tests of clusters whose nodes hold slots of several groups, and of placement across hosts.
#include <algorithm>
#include <filesystem>
#include <list>
#include <set>

#include "tests/support/cluster.h"
#include "tests/support/small_disk.h"

namespace mendcast {
namespace {

const Words small_slots = {"--slot-size", "1MiB"};

// Stores objects that each take up a third of a slot of `small_slots`.
void put_objects(Cluster& cluster, int count) {
  for (int i = 0; i < count; ++i) cluster.put(fmt::format("o{}", cluster.objects.size()), MiB);
}

size_t slots_of(const Cluster& cluster, const std::string& name) {
  return cluster.node(name)["slots"].size();
}

TEST(SharedNodes, GroupsAreFormedAsNeededAndFailedNodesAreRepairedOntoMany) {
  Cluster cluster({.code = small_code, .spares = 5, .flags = small_slots});
  put_objects(cluster, 30);
  const Json status = cluster.json({"status"});
  EXPECT_GE(status["groups"].size(), 8);
  for (const Json& group : status["groups"]) EXPECT_LE(group["bytes"], 4 * MiB);
  for (const Json& node : status["nodes"]) {
    ASSERT_GE(node["slots"].size(), 2) << node["name"];
    EXPECT_EQ(node["slots"][0], Json({{"group", node["group"]}, {"slot", node["slot"]}}));
  }
  EXPECT_THAT(cluster({"status"}), Mentions({"groups", "survived"}));

  cluster.replace(nodes({1, 2}));
  std::set<std::string> receivers;
  for (const Json& round : cluster.json({"rounds"})) {
    EXPECT_EQ(round["outcome"], "done");
    receivers.insert(round["newcomers"].begin(), round["newcomers"].end());
  }
  EXPECT_GE(receivers.size(), 4);
  EXPECT_EQ(slots_of(cluster, "node1"), 0);

  cluster.kill({"controller"});
  std::filesystem::remove_all(cluster.data("controller"));
  cluster.start({"controller"}, {"--recover"});
  cluster.await_health();
  EXPECT_EQ(cluster.json({"scrub"})["shards"], 30 * 6);
  cluster.kill(nodes({3, 4, 5}));
  cluster.expect_intact();
}

TEST(SharedNodes, DrainNeedsNoSpareAndOutlastsARestart) {
  Cluster cluster({.code = small_code, .spares = 2, .flags = small_slots});
  put_objects(cluster, 12);
  EXPECT_THAT(cluster.nodes_that_are("spare"), testing::IsEmpty());
  cluster({"drain", "node1"});
  cluster.kill({"controller"});
  cluster.start({"controller"});
  cluster.await_health();
  put_objects(cluster, 6);
  cluster({"rebalance"});
  EXPECT_EQ(slots_of(cluster, "node1"), 0);
  EXPECT_EQ(cluster.json({"rounds"}).size(), 0);

  cluster({"drain", "node2"});
  EXPECT_TRUE(fails_with(cluster.attempt({"drain", "node3"}), ErrorKind::unavailable, {"node3"}));
  cluster.kill(nodes({1, 2, 3, 4, 5}));
  cluster.expect_intact();
}

TEST(SharedNodes, OverlappingGroupsAreRepairedAfterTheFlagIsRemoved) {
  Cluster cluster({.code = small_code, .by_hand = true});
  cluster.start({"controller"}, small_slots);
  cluster.add(8);
  cluster.await_health();
  put_objects(cluster, 12);
  cluster.kill({"controller"});
  cluster.start({"controller"});
  cluster.await_health();
  cluster.replace({"node1"});
  cluster.kill(nodes({2, 3, 4}));
  cluster.expect_intact();
}

TEST(SharedNodes, SlotsMoveWhileAFailureIsTolerated) {
  Cluster cluster({.code = small_code,
                   .spares = 0,
                   .fail_after = "3s",
                   .flags = small_slots + Words{"--tolerate", "2"}});
  put_objects(cluster, 12);
  cluster.kill({"node1"});
  cluster.await_state({"node1"}, "failed");
  // A new group may form at any moment, and one of these two then stays outside it.
  cluster.add(2);
  cluster({"drain", "node2"});
  EXPECT_GE(slots_of(cluster, "node7") + slots_of(cluster, "node8"), 3);
  cluster.kill(nodes({2, 3, 4}));
  cluster.expect_intact();
}

class SmallDisks : public testing::Test {
 protected:
  void add_disk() {
    const std::string name = fmt::format("node{}", disks.size() + 1);
    disks.emplace_back(cluster.data(name), "size=32m");
    cluster.add(1, {"--host", name});
  }

  void fill() {
    const std::string bytes = seeded_bytes(MiB, 1);
    spit(cluster.files / "object", bytes);
    for (int i = 0; i < 200; ++i) {
      const std::string name = fmt::format("o{}", cluster.objects.size());
      const Outcome put = cluster.attempt({"put", cluster.files / "object", name});
      if (put.status != 0) {
        EXPECT_TRUE(fails_with(put, ErrorKind::no_space, {"repair", "2 nodes", "rebalance"}));
        return;
      }
      cluster.objects[name] = bytes;
    }
    FAIL() << "the cluster never filled up";
  }

  std::list<SmallDisk> disks;
  Cluster cluster{{.code = small_code, .flags = {"--slot-size", "2MiB"}, .by_hand = true}};
};

TEST_F(SmallDisks, FullClusterGrowsByOneDiskAndStillRepairsTwo) {
  cluster.start({"controller"});
  for (int i = 0; i < 8; ++i) add_disk();
  cluster.await_health();
  fill();
  const Json full = cluster.json({"status"});
  EXPECT_GT(full["bytes"].get<double>(), 0.7 * full["usable_bytes"].get<double>());

  // A stream announces no size, and is refused when it ends.
  const Words stream = {"sh", "-c", R"(head -c 6000000 /dev/zero | "$@")", "sh"};
  EXPECT_TRUE(fails_with(run(stream + with_json_errors(cluster.command({"put", "-", "stream"}))),
                         ErrorKind::no_space));

  add_disk();
  EXPECT_GT(cluster.json({"status"})["usable_bytes"], full["usable_bytes"]);
  cluster({"rebalance"});
  EXPECT_GE(slots_of(cluster, "node9"), 4);
  EXPECT_EQ(cluster.json({"rounds"}).size(), 0);
  const size_t before = cluster.objects.size();
  fill();
  EXPECT_GE(cluster.objects.size(), before + 4);

  cluster.replace(nodes({2, 9}));
  cluster.expect_intact();
}

TEST_F(SmallDisks, DrainIntoACostlierCodeIsRefusedAndFurtherGroupsGetThatCode) {
  cluster.start({"controller"});
  for (int i = 0; i < 8; ++i) add_disk();
  cluster.await_health();
  fill();
  cluster({"group", "add", "--code", "n=6,k=1,d=4,r=2"});
  cluster({"group", "add"});
  EXPECT_EQ(cluster.json({"status"})["groups"].back()["code"]["k"], 1);
  EXPECT_TRUE(fails_with(cluster.attempt({"group", "drain", "1"}), ErrorKind::no_space));
  cluster.expect_intact();
}

TEST(Hosts, StatusWarnsUntilALayoutSurvivesAHostAndRebalanceExchangesSlots) {
  Cluster cluster({.code = small_code, .by_hand = true});
  cluster.start({"controller"});
  cluster.add(6, {"--host", "east"});
  cluster.await_health();
  cluster.put("first", MiB);
  EXPECT_THAT(cluster.json({"status"})["warnings"].at(0),
              Mentions({"group 1", "east", "no layout"}));

  cluster.add(6, {"--host", "west"});
  EXPECT_THAT(cluster({"group", "add"}), Mentions({"not survive", "host"}));
  cluster.put("second", MiB);
  EXPECT_THAT(cluster.json({"status"})["advice"], Mentions({"rebalance", "hosts"}));
  cluster({"rebalance"});
  const Json status = cluster.json({"status"});
  EXPECT_THAT(status["warnings"], testing::IsEmpty());
  for (const Json& node : status["nodes"]) EXPECT_EQ(node["slots"].size(), 1);
  cluster.kill(nodes({1, 2, 3, 4, 5, 6}));
  cluster.expect_intact();
}

TEST(Ports, NodesChooseFromARangeAndKeepTheirPort) {
  Cluster cluster({.by_hand = true});
  const Words range = {"--ports", "7410-7411"};
  cluster.start({"controller"});
  cluster.add(1, range);
  cluster.add(1, range);
  EXPECT_TRUE(fails_with(run(with_json_errors(cluster.command_for("node3") + range)), ErrorKind::io,
                         {"7410-7411", "--ports"}));
  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  cluster.start({"node2"}, range);
  cluster.await_state({"node2"}, "spare");
  EXPECT_EQ(cluster.node("node2")["address"], "127.0.0.1:7411");
}

}  // namespace
}  // namespace mendcast
