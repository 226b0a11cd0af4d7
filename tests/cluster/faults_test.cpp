// Tests of faults that other storage systems have met in production: missed writes, killed clients,
// corruption, frozen nodes and clock skew.
#include <fcntl.h>

#include <csignal>
#include <filesystem>

#include "common/base/file.h"
#include "common/base/text.h"
#include "tests/support/cluster.h"
#include "tests/support/power.h"

namespace mendcast {
namespace {

namespace fs = std::filesystem;

void await_shard_count(const Cluster& cluster, const std::string& node, size_t count) {
  eventually(fmt::format("{} has {} shards", node, count),
             [&] { return cluster.shards(node).size() == count; });
}

TEST(Faults, DeleteReachesANodeThatWasDown) {
  Cluster cluster({.code = small_code});
  cluster.put("doomed", 1000);
  cluster.kill({"node1"});
  cluster.remove("doomed");
  EXPECT_EQ(cluster.shards("node1").size(), 1);
  cluster.start({"node1"});
  await_shard_count(cluster, "node1", 0);
  cluster.expect_intact();
}

TEST(Faults, WritesThatANodeMissedAreBackfilled) {
  Cluster cluster({.code = small_code});
  cluster.put("changed", 1000);
  cluster.kill({"node1"});
  cluster.put("changed", 300000);
  cluster.put("added", 2000);
  EXPECT_EQ(cluster.health(), "degraded");
  cluster.start({"node1"});
  cluster.await_health();
  cluster.expect_intact(from(nodes({1, 2, 3})));
  EXPECT_EQ(cluster.shards("node1").size(), 2);
  EXPECT_THAT(cluster.json({"rounds"}), testing::IsEmpty());
}

TEST(Faults, ReplacedNodeReturnsAsASpareAndKeepsItsShardsWhileTheyMayBeNeeded) {
  Cluster cluster({.code = small_code});
  cluster.put("object", 300000);
  cluster.replace(nodes({1, 2}));
  cluster.kill({"node3"});
  cluster.start({"node1"});
  cluster.await_state({"node1"}, "spare");
  EXPECT_EQ(cluster.node("node1")["retired_shards"], 1);
  cluster({"repair"});
  EXPECT_EQ(cluster.node("node1")["slot"], 2);
  cluster.expect_intact(from(nodes({1, 7, 8})));
  await_shard_count(cluster, "node1", 1);
}

TEST(Faults, KilledPutStoresNothingAndItsShardsAreCleanedUp) {
  Cluster cluster({.code = small_code});
  // The first writer is killed after syncing its shards, while it waits for a frozen node.
  spit(cluster.files / "first", seeded_bytes(1000, 99));
  cluster.signal({"node6"}, SIGSTOP);
  {
    const Job writer(cluster.command({"put", cluster.files / "first", "name"}));
    await_shard_count(cluster, "node1", 1);
  }
  cluster.signal({"node6"}, SIGCONT);
  // The second writer is killed in the middle of its upload.
  shell("mkfifo " + cluster.files / "pipe");
  {
    const Job writer(cluster.command({"put", cluster.files / "pipe", "name"}));
    const File pipe = must(File::open(cluster.files / "pipe", O_WRONLY));
    must(pipe.write(bytes_of(seeded_bytes(2 * MiB, 98))));
    eventually("a pending shard exists",
               [&] { return !files_under(cluster.data("node1") + "/drafts").empty(); });
    writer.process().signal(SIGKILL);
  }
  cluster.put("name", 5000);
  cluster.expect_intact();
  await_shard_count(cluster, "node1", 1);
  EXPECT_THAT(files_under(cluster.data("node1") + "/drafts"), testing::IsEmpty());
}

TEST(Faults, CorruptShardsAreSkippedByReadsAndRebuiltByAScrub) {
  Cluster cluster;
  cluster.put("object", 2 * MiB);
  std::map<std::string, std::string> valid;
  for (const std::string& node : nodes({1, 2, 3, 4, 5}))
    valid[node] = slurp(cluster.shard_of("object", node));
  fs::resize_file(cluster.shard_of("object", "node1"), 100000);
  spit(cluster.shard_of("object", "node2"),
       std::string(valid["node2"]).replace(200000, 40000, 40000, '\0'));
  flip_bit(cluster.shard_of("object", "node3"), 300000);
  spit(cluster.shard_of("object", "node4"), valid["node5"]);
  fs::remove(cluster.shard_of("object", "node5"));
  cluster.expect_intact();

  const std::string report = cluster({"scrub"});
  cluster.await_health();
  for (const auto& [node, bytes] : valid) {
    EXPECT_THAT(report, HasSubstr(node + " "));
    EXPECT_TRUE(slurp(cluster.shard_of("object", node)) == bytes) << node;
  }
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
}

// The size of one row of a shard, including its 8-byte check.
constexpr size_t row_bytes = limits::packet_bytes + 8;

// Corrupts two rows of each node's shard. One is in the first stripe, so no node has that stripe
// intact.
void corrupt_a_row_on_each(const Cluster& cluster, const Words& names) {
  for (size_t i = 0; i < names.size(); ++i) {
    for (const size_t stripe : {size_t{0}, i + 1})
      flip_bit(cluster.shard_of("object", names[i]), (3 * stripe + i % 3) * row_bytes + 100);
  }
}

TEST(Faults, CorruptionInEveryShardIsReadAroundAndRebuiltRowByRow) {
  Cluster cluster({.code = small_code, .spares = 0});
  cluster.put("object", 2 * MiB);
  const Words all = nodes({1, 2, 3, 4, 5, 6});
  const std::string valid = slurp(cluster.shard_of("object", "node1"));
  corrupt_a_row_on_each(cluster, all);
  Words addresses;
  for (const std::string& name : all) addresses.push_back(cluster.address(name));
  cluster.expect_intact({"--nodes", join(addresses, ",")});

  for (const std::string& name : nodes({1, 2, 3, 4}))
    // Truncating a shard destroys the descriptor at its end.
    fs::resize_file(cluster.shard_of("object", name), valid.size() - 10);
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 6);
  EXPECT_TRUE(slurp(cluster.shard_of("object", "node1")) == valid);
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
  EXPECT_GT(cluster.json({"status"})["rebuild_bytes"]["rebuild"], 2 * MiB);
}

TEST(Faults, RoundSucceedsDespiteCorruptionOnEveryHelper) {
  Cluster cluster({.code = small_code});
  cluster.put("object", 2 * MiB);
  for (const int node : {3, 4, 5, 6})
    flip_bit(cluster.shard_of("object", nodes({node})[0]), 3 * row_bytes * node + 100);
  cluster.replace(nodes({1, 2}));
  EXPECT_EQ(cluster.json({"rounds"})[0]["outcome"], "done");
  cluster.expect_intact(from(nodes({3, 7, 8})));
}

TEST(Faults, BackgroundScrubFindsAndRepairsCorruption) {
  Cluster cluster({.code = small_code, .flags = {"--scrub-interval", "1s"}});
  cluster.put("object", MiB);
  const std::string path = cluster.shard_of("object", "node2");
  const std::string valid = slurp(path);
  flip_bit(path, 5000);
  eventually("the shard is rebuilt", [&] { return slurp(path) == valid; });
  EXPECT_THAT(cluster.log("controller"), Mentions({"node2", "'object'", "damaged"}));
}

TEST(Faults, CorruptDataFromAHelperNeverReachesTheNewcomers) {
  Cluster cluster({.spares = 4});
  cluster.put("corrupt", MiB);
  cluster.put("valid", MiB);
  // Corrupt a whole stripe, because a helper reads only some of its rows.
  for (size_t row = 7; row < 14; ++row)
    flip_bit(cluster.shard_of("corrupt", "node5"), row * limits::packet_bytes + 5000);
  cluster.replace(nodes({1, 2}));
  EXPECT_THAT(cluster.log("controller"), Mentions({"node5", "'corrupt'", "damaged"}));

  cluster.kill({"node6"});
  cluster.wrappers["node6"] = with_fault("FAULT_BAD_MEMORY=1");
  cluster.start({"node6"});
  cluster.await_health();
  cluster.replace(nodes({3, 4}));
  EXPECT_THAT(cluster.log("controller"), Mentions({"node6", "memory"}));
  cluster.expect_intact(from(nodes({12, 13, 14, 15})));
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
}

TEST(Faults, UnrepairableObjectsAreReportedAndDoNotBlockOthers) {
  Cluster cluster({.code = small_code});
  for (int i = 0; i < 12; ++i) cluster.put(fmt::format("object{}", i), 50000);
  for (const std::string& node : nodes({3, 4})) {
    fs::remove(cluster.shard_of("object4", node));
    for (const size_t at : {100, 6000, 12000}) flip_bit(cluster.shard_of("object9", node), at);
  }
  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  EXPECT_EQ(cluster.attempt({"repair"}).status, 1);
  const Json rounds = cluster.json({"rounds"});
  EXPECT_EQ(rounds[0]["outcome"], "incomplete");
  EXPECT_THAT(rounds[0]["unrepaired"].get<Words>(),
              testing::UnorderedElementsAre("object4", "object9"));
  EXPECT_THAT(cluster.json({"status"})["groups"][0]["unreadable_names"].get<Words>(),
              testing::Contains("object9"));
  EXPECT_THAT(cluster({"status"}), HasSubstr("object9"));

  cluster.remove("object4");
  cluster.remove("object9");
  cluster.await_health();
  cluster.expect_intact(from(nodes({3, 7, 8})));
  EXPECT_EQ(cluster.json({"rounds"}), rounds);
}

TEST(Faults, EdgeSizesSurviveTwoRounds) {
  Cluster cluster({.spares = 4});
  for (const size_t size :
       {size_t{0}, size_t{1}, default_stripe_bytes - 1, default_stripe_bytes + 1})
    cluster.put(std::to_string(size), size);
  cluster.replace(nodes({1, 2}));
  cluster.replace(nodes({3, 4}));
  cluster.expect_intact(from(nodes({12, 13, 14, 15})));
  const Json report = cluster.json({"scrub"});
  EXPECT_EQ(report["shards"], 44);
  EXPECT_EQ(report["bad_shards"], 0);
}

TEST(Faults, ReadsAndPutsAvoidAFrozenNode) {
  Cluster cluster({.code = small_code});
  for (int i = 0; i < 6; ++i)
    cluster.put(std::to_string(i), 200000);  // each starts at another slot
  cluster.signal({"node2"}, SIGSTOP);
  cluster.put("large", 40 * MiB);
  cluster.expect_intact();
  cluster.signal({"node2"}, SIGCONT);
  cluster.await_health();
  cluster.expect_intact(from(nodes({1, 2, 3})));
}

TEST(Faults, ErrorsSayHowManyNodesAreUpAndHowManyAreNeeded) {
  Cluster cluster({.code = small_code});
  cluster.put("object", MiB);
  cluster.kill(nodes({1, 2, 3}));
  cluster.await_state(nodes({1, 2, 3}), "down");
  EXPECT_TRUE(fails_with(cluster.attempt({"put", cluster.files / "upload"}), ErrorKind::unavailable,
                         {"3", "group 1", "6", "4"}));
  cluster.kill({"node4"});
  const Scratch folder;
  const Outcome get = cluster.attempt({"get", "object", folder / "out"});
  EXPECT_TRUE(fails_with(get, ErrorKind::unavailable, {"'object'", "2", "3"}));
  EXPECT_THAT(files_under(folder.path()), testing::IsEmpty());
}

TEST(Faults, UnusualNamesRoundTripAndCannotEscapeTheTargetDirectory) {
  Cluster cluster({.code = small_code});
  for (const char* name : {"p/a/b", "p/a/b/c", "p/../escaped", "p//x", "p/link/x", "p/+ %20",
                           "p/日本語", "p/\x1b[2J\n", "..", "/"})
    cluster.put(name, 100);
  cluster.put(std::string(1024, 'n'), 100);
  cluster.expect_intact();
  EXPECT_EQ(cluster.attempt({"put", cluster.files / "upload", std::string(1025, 'n')}).status, 2);
  EXPECT_THAT(cluster({"ls"}), HasSubstr("p/\\x1b[2J\\x0a"));

  const Scratch outer;
  fs::create_directories(outer / "inner");
  fs::create_directory_symlink(outer.path(), outer / "inner/link");
  EXPECT_EQ(cluster.attempt({"get", "-r", "p", outer / "inner"}).status, 1);
  EXPECT_THAT(files_under(outer.path()), testing::Each(testing::StartsWith(outer / "inner/")));
  EXPECT_EQ(slurp(outer / "inner/日本語"), cluster.objects["p/日本語"]);
}

TEST(Faults, ClockSkewOfHoursHasNoEffect) {
  Cluster cluster({.code = small_code, .by_hand = true});
  for (int i = 1; i <= 8; ++i)
    cluster.wrappers[nodes({i})[0]] = with_fault(fmt::format("FAULT_CLOCK_HOURS={}", 5 * (i - 4)));
  cluster.start({"controller"});
  cluster.add(6);
  cluster.await_health();
  cluster.add(2);
  spit(cluster.files / "future", "written first, by a clock that is ahead");
  output_of(with_fault("FAULT_CLOCK_HOURS=48") +
            cluster.command({"put", cluster.files / "future", "name"}));
  cluster.put("name", 1000);
  cluster.replace(nodes({1, 2}));
  cluster.expect_intact(from(nodes({6, 7, 8})));
  EXPECT_NE(cluster.log("node1").substr(0, 14), cluster.log("node8").substr(0, 14));
}

TEST(Faults, ObjectIsRebuiltFromRetiredShards) {
  Cluster cluster({.code = small_code});
  cluster.kill(nodes({5, 6}));
  cluster.put("object", 400000);
  cluster.kill(nodes({1, 2}));
  cluster.start(nodes({5, 6}));
  cluster.await_state(nodes({5, 6}), "active");
  cluster.await_state(nodes({1, 2}), "down");
  EXPECT_EQ(cluster.attempt({"repair"}).status, 1);
  EXPECT_EQ(cluster.health(), "unavailable");

  cluster.start(nodes({1, 2}));
  cluster.await_health();
  cluster.expect_intact(from(nodes({5, 7, 8})));
  cluster.remove("object");
  await_shard_count(cluster, "node1", 0);
}

TEST(Faults, SparesOnOtherHostsArePreferredAndHostLossesAreCounted) {
  Cluster cluster({.code = small_code, .by_hand = true});
  cluster.start({"controller"});
  cluster.add(4, {"--host", "crowded"});
  cluster.add(2, {"--host", "other"});
  cluster.put("object", 1000);
  const auto losses = [&](const char* kind) { return cluster.json({"status"})["groups"][0][kind]; };
  EXPECT_EQ(losses("node_losses_survived"), 3);
  EXPECT_EQ(losses("host_losses_survived"), 0);

  cluster.add(2, {"--host", "crowded"});
  cluster.add(1, {"--host", "third"});
  cluster.add(1, {"--host", "fourth"});
  cluster.replace(nodes({1, 2}));
  EXPECT_THAT(cluster.json({"rounds"})[0]["newcomers"].get<Words>(),
              testing::UnorderedElementsAre("node9", "node10"));
  EXPECT_EQ(losses("host_losses_survived"), 1);
}

}  // namespace
}  // namespace mendcast
