// Tests of moving objects between groups, by draining a group or by rebalancing.
#include <algorithm>
#include <filesystem>
#include <thread>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/io/wait.h"
#include "tests/support/gateway.h"

namespace mendcast {
namespace {

const std::string leaner_code = "n=7,k=4,d=5,r=2";

class Moves : public testing::Test {
 protected:
  explicit Moves(const Words& flags = {})
      : cluster({.code = small_code, .spares = 9, .flags = flags}) {}

  void fill(int count, size_t size) {
    for (int i = 0; i < count; ++i) cluster.put(fmt::format("bucket/{}", i), size + i);
  }
  void add_group() const { cluster({"group", "add", "--code", leaner_code}); }
  Json groups() const { return cluster.json({"status"})["groups"]; }
  /// Returns one node of the group. Tests cannot predict the members, because spares are chosen in
  /// the order in which they joined.
  std::string holder_in(int group) const {
    const Json status = cluster.json({"status"});
    for (const Json& node : status["nodes"]) {
      if (node["group"] == group) return node["name"];
    }
    throw std::runtime_error("the group has no node");
  }
  // Returns the total size of the node's pending shards, which grows while a move copies an object
  // to it.
  uint64_t pending_bytes(const std::string& name) const {
    uint64_t bytes = 0;
    for (const std::string& path : files_under(cluster.data(name) + "/drafts")) {
      std::error_code error;
      const uint64_t size = std::filesystem::file_size(path, error);
      bytes += error ? 0 : size;
    }
    return bytes;
  }
  void await_activity(const Words& tokens) const {
    cluster.await_status("the activity mentions [" + join(tokens, ", ") + "]",
                         [&](const Json& status) { return mentions(status["activity"], tokens); });
  }
  void await_draining(const std::vector<int>& ids) const {
    cluster.await_status("the groups are draining", [&](const Json& status) {
      return std::ranges::count_if(status["groups"], [&](const Json& group) {
               return group["draining"] == true &&
                      std::ranges::count(ids, group["id"].get<int>()) > 0;
             }) == std::ssize(ids);
    });
  }
  // Waits until the command has the controller's answer, after which it survives a restart.
  static void await_acceptance(const Job& command) {
    eventually("the move is accepted", [&] { return !command.errors_so_far().empty(); });
  }
  void await_rebalancing() const {
    cluster.await_status("a rebalance is running",
                         [](const Json& status) { return status["rebalancing"] == true; });
  }
  void await_no_pending_shards(const std::string& name) const {
    eventually("the pending shards are deleted",
               [&] { return files_under(cluster.data(name) + "/drafts").empty(); });
  }
  void restart_controller(const Words& flags = {}) {
    cluster.kill({"controller"});
    cluster.start({"controller"}, flags);
  }
  void await_empty_disks(const Words& names) const {
    eventually("the old group's shards are deleted", [&] {
      return std::ranges::all_of(names, [&](const std::string& name) {
        return cluster.shards(name).empty() &&
               std::filesystem::is_empty(cluster.data(name) + "/shards");
      });
    });
  }

  Cluster cluster;
};

// Limits the rate of moves, so that a test can act while one is in progress.
class SlowMoves : public Moves {
 protected:
  SlowMoves() : Moves({"--repair-rate", "80Mbit"}) {}
};

TEST_F(SlowMoves, DrainChangesTheCodeUnderLoadDespiteNodeAndControllerCrashes) {
  fill(30, 700000);
  for (int i = 0; i < 300; ++i) {
    const std::string name = fmt::format("tree/{}", i);
    spit(cluster.files / name, cluster.objects[name] = seeded_bytes(i * 7UL, i));
  }
  cluster({"put", "-r", cluster.files / "tree"});
  const Json before = cluster.json({"ls", "tree/"});
  add_group();
  const Words victims = {"node2", holder_in(2)};

  int changes = 0;
  std::jthread load([&](std::stop_token stop) {
    for (; io::pause_for(stop, 100ms); ++changes) {
      const std::string name = fmt::format("bucket/{}", 29 - changes % 15);
      const std::string bytes = seeded_bytes(300000, 1000 + changes);
      const bool removes = changes % 4 == 3;
      spit(cluster.files / "upload", bytes);
      eventually("a change is accepted", [&] {
        const Outcome done = cluster.attempt(
            removes ? Words{"rm", name} : Words{"put", cluster.files / "upload", name});
        return done.status == 0 || fails_with(done, ErrorKind::not_found, {name});
      });
      cluster.objects[name] = bytes;
      if (removes) cluster.objects.erase(name);
    }
  });
  Job drain(cluster.command({"group", "drain", "1"}));
  await_acceptance(drain);
  cluster.kill(victims);
  restart_controller();
  await_draining({1});
  restart_controller({"--recover"});
  const Outcome drained = drain.finish();
  load = {};
  EXPECT_EQ(drained.status, 0) << drained.err;
  EXPECT_GT(changes, 5);
  ASSERT_EQ(groups().size(), 1);
  EXPECT_EQ(groups()[0]["code"]["k"], 4);
  EXPECT_EQ(cluster.json({"ls", "tree/"}), before);
  cluster.expect_intact();

  // The cluster no longer needs the old group. One of its nodes that missed the drain must not
  // bring old data back when it returns.
  cluster.kill(nodes({1, 3, 4, 5, 6}));
  cluster.start(victims);
  restart_controller({"--recover"});
  cluster.await_health();
  cluster.expect_intact();
  cluster.start(nodes({1, 3, 4, 5, 6}));
  await_empty_disks(nodes({1, 2, 3, 4, 5, 6}));
  restart_controller();
  cluster.await_state(nodes({1, 2, 3, 4, 5, 6}), "spare");
  cluster({"group", "add"});
  EXPECT_EQ(groups()[1]["id"], 3);
  EXPECT_EQ(groups()[1]["code"], groups()[0]["code"]);
}

TEST_F(Moves, DrainIsInvisibleToS3AndAnOpenUploadCanBeCompleted) {
  const Gateway gateway(cluster);
  const std::string large = seeded_bytes(17 * MiB, 1), part = seeded_bytes(5 * MiB, 2);
  spit(cluster.files / "large", large);
  spit(cluster.files / "part", part);
  const auto aws = [&](const Words& arguments) {
    return output_of(gateway.client(Words{"aws", "--endpoint-url", gateway.url()} + arguments));
  };
  gateway.call("/bucket", {"--request", "PUT"});
  aws({"s3", "cp", cluster.files / "large", "s3://bucket/large", "--metadata", "a=b"});
  gateway.call("/bucket/plain",
               {"--upload-file", cluster.files / "part", "--header", "x-amz-tagging: a=b"});
  const std::string response = gateway.call("/bucket/open?uploads=", {"--request", "POST"});
  const std::string id = split(response.substr(response.find("<UploadId>") + 10), '<')[0];
  gateway.call("/bucket/open?partNumber=1&uploadId=" + id,
               {"--upload-file", cluster.files / "part"});
  const auto read_listings = [&] {
    std::string listings = cluster({"ls", "--json"});
    for (const std::string& path : Words{"/", "/bucket", "/bucket?uploads=",
                                         "/bucket/plain?tagging=", "/bucket/open?uploadId=" + id})
      listings += gateway.call(path);
    return listings;
  };
  const std::string before = read_listings();
  const Json writes = cluster.json({"status"})["objects"];

  for (const char* group : {"1", "2"}) {
    add_group();
    cluster({"group", "drain", group});
    EXPECT_EQ(read_listings(), before);
    EXPECT_EQ(cluster.json({"status"})["objects"], writes);
  }
  restart_controller({"--recover"});
  cluster.await_health();
  EXPECT_EQ(read_listings(), before);
  gateway.call("/bucket/open?uploadId=" + id,
               {"--data", "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>" +
                              to_hex(md5(part)) + "</ETag></Part></CompleteMultipartUpload>"});
  cluster.objects = {{"bucket/large", large}, {"bucket/open", part}, {"bucket/plain", part}};
  cluster.expect_intact();
  cluster({"rm", "-r", "bucket"});
  eventually("only the bucket is left", [&] { return cluster.json({"status"})["objects"] == 1; });
}

TEST_F(SlowMoves, ClientChangesWinOverAMoveInProgress) {
  cluster.put("overwritten", 8 * MiB);
  cluster.put("removed", 8 * MiB);
  add_group();
  const std::string target = holder_in(2);
  Job drain(cluster.command({"group", "drain", "1"}));
  eventually("a copy has started", [&] { return pending_bytes(target) > 0; });
  cluster.put("overwritten", 10);
  cluster.remove("removed");
  EXPECT_EQ(drain.finish().status, 0);
  await_no_pending_shards(target);
  restart_controller({"--recover"});
  cluster.await_health();
  cluster.expect_intact();
  EXPECT_EQ(cluster.shards(target).size(), 1);
}

TEST_F(SlowMoves, DrainRespectsTheRateLimitAndCanBeCancelled) {
  EXPECT_TRUE(fails_with(cluster.attempt({"group", "drain", "1"}), ErrorKind::conflict,
                         {"mendcast group add"}));
  EXPECT_TRUE(
      fails_with(cluster.attempt({"group", "drain", "7"}), ErrorKind::not_found, {"group 7"}));
  fill(2, 40 * MiB);
  add_group();
  const auto sent = [] { return std::stod(shell("awk '$1 == \"lo:\" {print $2}' /proc/net/dev")); };
  const Time began = Clock::now();
  const double before = sent();
  Job drain(with_json_errors(cluster.command({"group", "drain", "1"})));
  eventually("the drain has sent 20 MB", [&] { return sent() > before + 20e6; });
  EXPECT_LT(sent() - before, 10e6 * to_seconds(Clock::now() - began) + 2e6);

  cluster.put("new", 10);
  EXPECT_EQ(cluster.json({"stat", "new"})["group"], 2);
  cluster({"group", "drain", "1", "--cancel"});
  EXPECT_TRUE(fails_with(drain.finish(), ErrorKind::conflict, {"group 1"}));
  await_no_pending_shards(holder_in(2));
  EXPECT_EQ(groups()[0]["objects"], 2);
  cluster.expect_intact();
}

TEST_F(SlowMoves, MovePausesWhileARoundRuns) {
  fill(1, 64 * MiB);
  add_group();
  const std::string target = holder_in(2);
  Job drain(cluster.command({"group", "drain", "1"}));
  eventually("a copy has started", [&] { return pending_bytes(target) > 0; });
  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  Job repair(cluster.command({"repair"}));
  std::vector<uint64_t> copied;
  eventually("the round has run", [&] {
    const uint64_t bytes = pending_bytes(target);
    const Json rounds = cluster.json({"rounds"});
    if (rounds.empty()) return false;
    if (rounds[0]["outcome"] == "running") copied.push_back(bytes);
    return rounds[0]["outcome"] == "done";
  });
  ASSERT_GT(copied.size(), 2);
  EXPECT_GT(copied.back(), 0);
  EXPECT_LT(copied.back() - copied[1], 1 * MiB)
      << "only data that was already in flight may arrive";
  cluster({"group", "drain", "1", "--cancel"});
  cluster.expect_intact();
}

TEST_F(SlowMoves, RebalanceSurvivesARestartAndCanBeCancelled) {
  fill(24, 8 * MiB);
  add_group();
  Job rebalance(cluster.command({"rebalance"}));
  await_acceptance(rebalance);
  restart_controller();
  await_rebalancing();
  eventually("some have moved", [&] { return groups()[1]["objects"] > 0; });
  cluster({"rebalance", "--cancel"});
  EXPECT_EQ(cluster.json({"status"})["rebalancing"], false);
  // The advice to rebalance shows that the rebalance stopped before it had finished.
  EXPECT_THAT(rebalance.finish().out, HasSubstr("mendcast rebalance"));
  await_no_pending_shards(holder_in(2));
  restart_controller();
  cluster.await_health();
  EXPECT_EQ(cluster.json({"status"})["rebalancing"], false);
  cluster.expect_intact();
}

TEST_F(Moves, TwoGroupsCanDrainConcurrentlyButNotTheLastOne) {
  cluster({"group", "add", "--code", "n=4,k=3,d=3,r=1"});
  fill(20, 300000);
  cluster({"group", "add", "--code", "n=4,k=2,d=3,r=1"});
  ASSERT_GT(groups()[0]["objects"], 0);
  ASSERT_GT(groups()[1]["objects"], 0);
  restart_controller({"--repair-rate", "20Mbit"});
  cluster.await_health();
  Job first(cluster.command({"group", "drain", "1"}));
  Job second(cluster.command({"group", "drain", "2"}));
  await_draining({1, 2});
  EXPECT_TRUE(fails_with(cluster.attempt({"group", "drain", "3"}), ErrorKind::conflict,
                         {"mendcast group add"}));
  EXPECT_EQ(first.finish().status, 0);
  EXPECT_EQ(second.finish().status, 0);
  restart_controller({"--recover"});
  cluster.await_health();
  EXPECT_EQ(groups().size(), 1);
  cluster.expect_intact();
}

TEST_F(Moves, UnreadableObjectBlocksNoOtherAndIsNotDropped) {
  fill(10, 100000);
  for (const std::string& name : nodes({1, 2, 3, 4}))
    std::filesystem::remove(cluster.shard_of("bucket/3", name));
  add_group();
  Job drain(cluster.command({"group", "drain", "1"}));
  eventually("one object is left", [&] { return groups()[0]["objects"] == 1; });
  await_activity({"group 1", "log"});  // status refers the operator to the log
  cluster.await_log_line("controller", {"'bucket/3'", "group 1"});
  cluster.remove("bucket/3");
  EXPECT_EQ(drain.finish().status, 0);
  cluster.expect_intact();
}

TEST_F(Moves, FormerHoldersCannotBringBackARetiredGroup) {
  fill(3, 1000);
  cluster.replace(nodes({1, 2, 3}));
  cluster({"group", "add"});
  cluster({"group", "drain", "1"});
  await_empty_disks(nodes({4, 5, 6}));
  cluster.put("bucket/0", 10);
  cluster.remove("bucket/1");
  const Words late = cluster.nodes_that_are("active");
  cluster.kill(late + Words{"controller"});
  cluster.start(nodes({1, 2, 3}));
  cluster.start({"controller"}, {"--recover"});
  await_activity({"none", "group 2"});
  cluster.start(late);
  cluster.await_health();
  cluster.expect_intact();
}

TEST_F(SlowMoves, DrainFailsIfItsGroupIsLostMidway) {
  fill(1, 40 * MiB);
  add_group();
  Job drain(with_json_errors(cluster.command({"group", "drain", "1"})));
  await_acceptance(drain);
  cluster.kill(Words{"controller"} + nodes({1, 2, 3, 4, 5, 6}));
  cluster.start({"controller"}, {"--recover", "--force"});
  EXPECT_TRUE(fails_with(drain.finish(), ErrorKind::not_found, {"group 1", "--recover"}));
}

TEST_F(SlowMoves, RoundEndsWhenItsGroupIsRetired) {
  fill(1, 64 * MiB);
  add_group();
  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  cluster.attempt({"repair", "--timeout", "0s"});
  eventually("the round runs", [&] { return !cluster.json({"rounds"}).empty(); });
  cluster.remove("bucket/0");
  cluster({"group", "drain", "1"});
  restart_controller();
  cluster.await_health();
  EXPECT_NE(cluster.json({"rounds"})[0]["outcome"], "running");
}

TEST_F(Moves, NodeThatLostItsLedgerReportsARetiredGroupsShardsAsOrphans) {
  fill(3, 200000);
  add_group();
  cluster.kill({"node1"});
  cluster({"group", "drain", "1"});
  await_empty_disks(nodes({2, 3, 4, 5, 6}));
  shell("rm " + cluster.data("node1") + "/ledger.db*");
  restart_controller();
  cluster.start({"node1"});
  cluster.await_state({"node1"}, "spare");
  cluster.await_health();
  EXPECT_EQ(cluster.json({"scrub"})["orphan_shards"], 3);
  cluster({"delete-orphans"});
  EXPECT_TRUE(cluster.shards("node1").empty());
  cluster.expect_intact();
}

TEST_F(Moves, GroupWithOnlyKNodesLeftCanBeRetired) {
  fill(3, 100000);
  cluster({"group", "add", "--code", "n=9,k=4,d=7,r=2"});
  cluster.kill(nodes({1, 2, 3}));
  cluster({"group", "drain", "1"});
  cluster({"forget", "node1"});
  cluster.await_health();
  cluster.expect_intact();
}

TEST_F(Moves, RebalanceEvensOutTheGroupsWhenStatusRecommendsIt) {
  fill(40, 200000);
  EXPECT_EQ(cluster.json({"status"})["advice"], "");
  cluster({"group", "add"});
  EXPECT_THAT(cluster({"status"}), Mentions({"mendcast rebalance", "group 1", "group 2"}));
  cluster({"rebalance"});
  EXPECT_NEAR(groups()[1]["objects"].get<int>(), 20, 1);
  EXPECT_EQ(cluster.json({"status"})["advice"], "");
  cluster.expect_intact();
}

TEST_F(Moves, RebalanceSpreadsSlotsOverNewHosts) {
  fill(3, 200000);
  for (const char* host : {"east", "west"}) cluster.add(1, {"--host", host});
  const Json before = groups()[0]["host_losses_survived"];
  cluster({"rebalance"});
  EXPECT_EQ(cluster.node("node1")["state"], "active") << "two more hosts are not enough to help";
  cluster.add(1, {"--host", "north"});
  EXPECT_THAT(cluster({"status"}), Mentions({"mendcast rebalance", "group 1", "hosts"}));
  cluster({"rebalance"});
  EXPECT_EQ(groups()[0]["host_losses_survived"], before.get<int>() + 1);
  cluster.expect_intact();
}

}  // namespace
}  // namespace mendcast
