// Tests of disks that are small or full, and of how slots are spread over hosts.
#include <sys/statvfs.h>

#include <csignal>
#include <list>

#include "tests/support/gateway.h"
#include "tests/support/small_disk.h"

namespace mendcast {
namespace {

// A cluster of three nodes, each on a small disk. start_on() takes the disks' tmpfs options.
class FullCluster : public testing::Test {
 protected:
  void start_on(const std::string& options) {
    for (const std::string& name : nodes({1, 2, 3}))
      disks.emplace_back(cluster.data(name), options);
    cluster.start({"controller"});
    cluster.add(3);
    cluster.await_health();
  }

  uint64_t free_blocks() const {
    struct statvfs disk{};
    statvfs(cluster.data("node1").c_str(), &disk);
    return disk.f_bavail;
  }

  Cluster cluster{{.code = "n=3,k=2,d=2,r=1", .by_hand = true}};
  std::list<SmallDisk> disks;
};

TEST_F(FullCluster, RejectedPutUsesNoSpaceAndARemovalFreesSpaceImmediately) {
  start_on("size=20m");
  cluster.put("first", 21 * MiB);
  eventually("the cluster is degraded", [&] { return cluster.health() == "degraded"; });
  EXPECT_EQ(cluster.json({"status"})["groups"][0]["writable"], false);
  EXPECT_THAT(cluster.json({"status"})["activity"].get<std::string>(),
              Mentions({"full", "remove objects"}));
  const uint64_t before = free_blocks();
  for (int i = 0; i < 20; ++i)
    EXPECT_TRUE(fails_with(cluster.attempt({"put", cluster.files / "upload", "second"}),
                           ErrorKind::no_space));
  EXPECT_EQ(free_blocks(), before);

  for (const SmallDisk& disk : disks) disk.fill();
  cluster.expect_intact();
  cluster.remove("first");
  for (const SmallDisk& disk : disks) disk.free();
  cluster.await_health();
  eventually("a put fits", [&] {
    return cluster.attempt({"put", cluster.files / "upload", "second"}).status == 0;
  });
}

TEST_F(FullCluster, TricklingUploadDoesNotKeepItsReservation) {
  start_on("size=30m");
  const Gateway gateway(cluster);
  gateway.call("/bucket", {"--request", "PUT"});
  spit(cluster.files / "large", std::string(30 * MiB, 'x'));
  const Job slow(gateway.request("/bucket/slow", {"--verbose", "--limit-rate", "1k",
                                                  "--upload-file", cluster.files / "large"}));
  eventually("the upload is admitted",
             [&] { return slow.errors_so_far().find("100 Continue") != std::string::npos; });
  eventually("another put fits", [&] {
    return cluster.attempt({"put", cluster.files / "large", "other"}).status == 0;
  });
  EXPECT_TRUE(slow.process().is_running());
}

TEST(DiskSpace, CompletionThatIsRefusedDeletesNoPart) {
  Cluster cluster({.code = small_code, .by_hand = true});
  const SmallDisk disk(cluster.data("controller"), "size=16m");
  cluster.start({"controller"});
  cluster.add(6);
  cluster.await_health();
  const Gateway gateway(cluster);
  gateway.call("/bucket", {"--request", "PUT"});
  const std::string upload = gateway.begin_upload("/bucket/key", {{1, "first"}, {2, "second"}});
  // A controller whose disk is full refuses puts, but still deletes objects.
  disk.fill();
  cluster.await_status("puts are refused",
                       [](const Json& status) { return status["groups"][0]["writable"] == false; });
  EXPECT_NE(run(gateway.completion(upload, {{1, "first"}})).status, 0);
  disk.free();
  cluster.await_health();
  output_of(gateway.completion(upload, {{2, "second"}}));
  EXPECT_EQ(gateway.call("/bucket/key"), "second");
}

TEST_F(FullCluster, DrainIsRefusedUntilTheOtherGroupsHaveEnoughSpace) {
  start_on("size=60m");
  cluster.put("large", 30 * MiB);
  cluster.put("small", 1 * MiB);
  for (const std::string& name : nodes({4, 5, 6}))
    disks.emplace_back(cluster.data(name), "size=20m");
  cluster.add(3);
  cluster({"group", "add"});
  EXPECT_TRUE(
      fails_with(cluster.attempt({"group", "drain", "1"}), ErrorKind::no_space, {"31.0 MiB"}));
  EXPECT_EQ(cluster.json({"status"})["groups"][0]["draining"], false);
  cluster.remove("large");
  cluster({"group", "drain", "1"});
  cluster.expect_intact();
}

TEST_F(FullCluster, MovedPartsGoToAnotherGroupWhenTheirTargetFillsUp) {
  start_on("size=100m");
  const Gateway gateway(cluster);
  spit(cluster.files / "parts", cluster.objects["bucket/parts"] = seeded_bytes(24 * MiB, 1));
  gateway.call("/bucket", {"--request", "PUT"});
  output_of(gateway.client({"aws", "--endpoint-url", gateway.url(), "s3", "cp",
                            cluster.files / "parts", "s3://bucket/parts"}));
  std::list<SmallDisk> targets;
  for (const std::string& name : nodes({4, 5, 6}))
    targets.emplace_back(cluster.data(name), "size=40m");
  cluster.add(3);
  cluster({"group", "add"});
  cluster.kill({"controller"});
  cluster.start({"controller"}, {"--repair-rate", "50Mbit"});
  cluster.await_health();
  Job drain(cluster.command({"group", "drain", "1"}));
  eventually("a part has been copied",
             [&] { return cluster.json({"status"})["groups"][1]["bytes"] > 0; });
  for (const SmallDisk& disk : targets) disk.fill();
  cluster.await_log_line("controller", {"'bucket/parts'", "group 1"});
  cluster.expect_intact();
  cluster.add(3);
  cluster({"group", "add"});
  eventually("the drain ends", [&] {
    // Use up the space that the discarded parts have freed.
    for (const SmallDisk& disk : targets) disk.fill();
    return !drain.process().is_running();
  });
  EXPECT_EQ(drain.finish().status, 0);
  EXPECT_EQ(cluster.json({"stat", "bucket/parts"})["group"], 3);
  EXPECT_EQ(cluster.json({"status"})["groups"][0]["bytes"], 0);
  cluster.expect_intact();
}

TEST_F(FullCluster, EmptyObjectsCanBeRemovedWhileOtherFilesKeepTheDisksFull) {
  start_on("size=20m");
  for (int i = 0; i < 30; ++i) cluster.put(std::to_string(i), 0);
  cluster.signal(nodes({1, 2, 3}), SIGTERM);
  for (const std::string& name : nodes({1, 2, 3})) cluster.process(name).await_exit(60s);
  for (const SmallDisk& disk : disks) disk.fill();
  cluster.start(nodes({1, 2, 3}));
  cluster.await_state(nodes({1, 2, 3}), "active");
  for (int i = 0; i < 30; ++i) {
    for (const SmallDisk& disk : disks) disk.fill();
    cluster.remove(std::to_string(i));
  }
  cluster.expect_intact();
}

TEST_F(FullCluster, RemovingSmallObjectsFreesSpaceOnFullDisks) {
  start_on("size=32m");
  for (int i = 0; i < 2000; ++i)
    spit(cluster.files / fmt::format("tree/{}", i), seeded_bytes(8000, i));
  cluster({"put", "-r", cluster.files / "tree"});
  cluster.put("kept", 1000);
  for (const SmallDisk& disk : disks) disk.fill();
  cluster({"rm", "-r", "tree"});
  eventually("the space is free again",
             [&] { return free_blocks() * 4 * KiB > 2000 * 4000 * 3 / 4; });
  cluster.expect_intact();
}

TEST_F(FullCluster, RunningOutOfInodesCountsAsAFullDisk) {
  start_on("size=64m,nr_inodes=40");
  spit(cluster.files / "large", seeded_bytes(100000, 1));
  Outcome put{};
  for (int i = 0; i < 40 && put.err.empty(); ++i)
    put = cluster.attempt({"put", cluster.files / "large", std::to_string(i)});
  EXPECT_TRUE(fails_with(put, ErrorKind::no_space, {"0", "1 inode"}));
  cluster.await_problem("node1", "room", {"inodes"});
  EXPECT_EQ(cluster.health(), "degraded");
  cluster({"rm", "0"});
  cluster.await_health();
}

TEST(DiskSpace, ControllerWithAFullDiskStartsAndServesReadsAndRemovals) {
  Cluster cluster({.code = small_code, .by_hand = true});
  const SmallDisk disk(cluster.data("controller"), "size=32m");
  cluster.start({"controller"});
  cluster.add(6);
  cluster.put("kept", 1000);
  cluster.put("removed", 1000);
  cluster.signal({"controller"}, SIGTERM);
  cluster.process("controller").await_exit(60s);
  disk.fill();
  cluster.start({"controller"});
  cluster.await_state(nodes({1, 2, 3, 4, 5, 6}), "active");
  EXPECT_EQ(cluster.health(), "degraded");
  EXPECT_THAT(cluster({"status"}), Mentions({"controller", "disk", "full"}));
  EXPECT_TRUE(fails_with(cluster.attempt({"put", "/dev/null", "more"}), ErrorKind::no_space,
                         {"controller"}));
  cluster.remove("removed");
  cluster.expect_intact();
  disk.free();
  cluster.await_health();
}

TEST(DiskSpace, SpareThatIsTooSmallIsSkippedUntilItsDiskGrows) {
  Cluster cluster({.code = small_code, .spares = 0});
  const SmallDisk disk(cluster.data("node7"), "size=12m");
  cluster.add(1);
  cluster.put("large", 30 * MiB);
  cluster.await_problem("node7", "room", {"group 1"});
  EXPECT_TRUE(fails_with(cluster.attempt({"drain", "node1"}), ErrorKind::unavailable,
                         {"node1", "its shards"}));
  cluster.add(1);
  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  EXPECT_TRUE(fails_with(cluster.attempt({"repair"}), ErrorKind::unavailable, {"degraded"}));
  EXPECT_EQ(cluster.json({"rounds"})[0]["newcomers"], Json({"node8"}));

  output_of({"mount", "-o", "remount,size=64m", cluster.data("node7")});
  cluster.await_problem("node7", "");
  cluster({"repair"});
  cluster.expect_intact(from(nodes({3, 7, 8})));
}

TEST(DiskSpace, HolderWithoutSpaceForItsMissingShardsIsDrainedAutomatically) {
  Cluster cluster({.code = small_code, .fail_after = "3s", .by_hand = true});
  const SmallDisk disk(cluster.data("node1"), "size=12m");
  cluster.start({"controller"});
  cluster.add(6);
  cluster.put("large", 30 * MiB);
  cluster.await_problem("node1", "room", {"spare"});
  cluster.add(1);
  cluster.await_health();
  cluster.expect_intact(from(nodes({2, 3, 7})));
  // The spare may take the slot before or after it gets the shard that node1 never had.
  const Json sent = cluster.json({"status"})["rebuild_bytes"];
  EXPECT_GT(sent["drain"].get<size_t>() + sent["fill_in"].get<size_t>(), 30 * MiB);
}

TEST(DiskSpace, DrainPicksAnotherSpareWhenItsTargetFillsUp) {
  Cluster cluster(
      {.code = small_code, .spares = 0, .fail_after = "3s", .flags = {"--repair-rate", "16Mbit"}});
  const SmallDisk disk(cluster.data("node7"), "size=32m");
  cluster.add(1);
  cluster.put("object", 18 * MiB);
  cluster.attempt({"drain", "node1", "--timeout", "0s"});
  disk.fill();
  cluster.add(1);
  cluster.await_state({"node8"}, "active");
  cluster.expect_intact(from(nodes({2, 3, 8})));
}

TEST(DiskSpace, EmptyGroupSpreadsOverHostsThatJoinLater) {
  Cluster cluster({.code = small_code, .by_hand = true});
  cluster.start({"controller"});
  for (const char* host : {"A", "B", "C"}) cluster.add(4, {"--host", host});
  eventually("each host has two slots", [&] {
    std::string hosts;
    for (const std::string& name : cluster.nodes_that_are("active"))
      hosts += cluster.node(name)["host"];
    return hosts == "AABBCC";
  });
  cluster.put("object", 1000);
  EXPECT_EQ(cluster.json({"status"})["groups"][0]["host_losses_survived"], 1);
}

}  // namespace
}  // namespace mendcast
