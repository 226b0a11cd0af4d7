// Tests that a node or an object which cannot be repaired does not block other repair work.
#include <filesystem>

#include "tests/support/cluster.h"
#include "tests/support/small_disk.h"

namespace mendcast {
namespace {

TEST(RepairProgress, FullHolderDoesNotMakeARoundSendEverythingTwice) {
  Cluster cluster({.by_hand = true});
  const SmallDisk disk(cluster.data("node3"), "size=16m");
  cluster.start({"controller"});
  cluster.add(11);
  cluster.await_health();
  cluster.add(2);
  cluster.put("fits", 16 * MiB);
  cluster.put("does not", 24 * MiB);
  cluster.await_log_line("controller", {"node3", "1 shard", "spare"});

  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  cluster.attempt({"repair", "--timeout", "0s"});
  cluster.await_round_done(1);
  // Only the object that node3 lacks needs a full rebuild, and it is multicast once.
  EXPECT_NEAR(cluster.json({"rounds"})[0]["payload_bytes"], (16.0 * 18 / 28 + 24) * MiB, MiB);
  cluster.expect_intact(from(nodes({4, 5, 12, 13})));
}

TEST(RepairProgress, ObjectTooLargeForAHolderDoesNotBlockOthers) {
  Cluster cluster({.code = small_code, .by_hand = true});
  const SmallDisk disk(cluster.data("node1"), "size=12m");
  cluster.start({"controller"});
  cluster.add(6);
  cluster.await_health();
  cluster.kill(nodes({1, 2}));
  cluster.put("large", 30 * MiB);
  for (int i = 0; i < 8; ++i) cluster.put(fmt::format("small{}", i), 10000);
  cluster.start(nodes({1, 2}));
  eventually("each node has the shards that fit on its disk", [&] {
    return cluster.shards("node1").size() == 8 && cluster.shards("node2").size() == 9;
  });
  cluster.await_log_line("controller", {"node1", "1 shard", "spare"});

  output_of({"mount", "-o", "remount,size=64m", cluster.data("node1")});
  cluster.await_health();
  cluster.expect_intact(from(nodes({1, 2, 3})));
}

TEST(RepairProgress, DrainCopiesEvenTheShardOfAnUnreadableObject) {
  Cluster cluster({.code = small_code, .spares = 1});
  cluster.put("valid", 10000);
  cluster.put("unreadable", 100000);
  const std::string last_shard = slurp(cluster.shard_of("unreadable", "node1"));
  const Words others = nodes({2, 3, 4, 5, 6});
  cluster.kill(others);
  for (const std::string& node : others)
    std::filesystem::remove(cluster.shard_of("unreadable", node));
  cluster.start(others);
  eventually("the loss is known",
             [&] { return cluster.json({"stat", "unreadable"})["shards"].size() == 1; });

  cluster.attempt({"drain", "node1", "--timeout", "0s"});
  cluster.await_state({"node1"}, "spare");
  EXPECT_TRUE(slurp(cluster.shard_of("unreadable", "node7")) == last_shard);
}

TEST(RepairProgress, DrainWaitsForADamagedShardWhoseValidRowsAreNeeded) {
  Cluster cluster({.code = small_code, .spares = 1});
  cluster.put("object", MiB);
  flip_bit(cluster.shard_of("object", "node1"), 100);
  flip_bit(cluster.shard_of("object", "node4"), 200000);
  cluster.kill(nodes({4, 5, 6}));
  cluster.await_state(nodes({4, 5, 6}), "down");
  cluster.attempt({"scrub"});
  EXPECT_TRUE(
      fails_with(cluster.attempt({"drain", "node1", "--timeout", "2s"}), ErrorKind::unavailable));
  EXPECT_EQ(cluster.node("node1")["state"], "draining");
  eventually("status says why",
             [&] { return mentions(cluster({"status"}), {"node1", "node7", "damaged"}); });
  cluster.start({"node4"});
  cluster.await_state({"node1"}, "spare");
  cluster.expect_intact(from(nodes({2, 3, 7})));
}

TEST(RepairProgress, LongBackfillYieldsToARound) {
  constexpr size_t objects = 4 * limits::repair_batch_objects;
  Cluster cluster({.code = small_code, .flags = {"--repair-rate", "8Mbit"}});
  cluster.kill({"node1"});
  for (size_t i = 0; i < objects; ++i)
    spit(cluster.files / fmt::format("tree/{}", i), seeded_bytes(2000, i));
  cluster({"put", "-r", cluster.files / "tree"});
  cluster.kill(nodes({2, 3}));
  cluster.await_state(nodes({2, 3}), "down");

  cluster.start({"node1"});
  eventually("the backfill has begun", [&] { return !cluster.shards("node1").empty(); });
  cluster.attempt({"repair", "--timeout", "0s"});
  cluster.await_round_started(1);
  EXPECT_LT(cluster.shards("node1").size(), objects);
  cluster.await_health(1);
}

}  // namespace
}  // namespace mendcast
