// Puts, gets and repair rounds with nodes that are slow, or that restart.
#include <fcntl.h>

#include <csignal>

#include "common/base/file.h"
#include "tests/support/cluster.h"
#include "tests/support/network.h"

namespace mendcast {
namespace {

const std::string slow_rate = "256kbit";

// With `small_code`, each node's shard is a third of the object. A client that waited for a slow
// node would move a whole shard over that node's link, so the tests count the bytes on the link.
constexpr size_t large_object_bytes = 64 * MiB;
constexpr size_t large_shard_bytes = large_object_bytes / 3;

TEST(Slowness, GetAvoidsTwoSlowNodesAndStatusReportsThem) {
  Cluster cluster({.code = small_code, .spares = 0, .bridged = true});
  cluster.put("object", large_object_bytes);  // Nodes 1 to 3 hold it unencoded, and are read first.
  std::map<int, uint64_t> bytes_before;
  for (const int node : {1, 2}) {
    network::throttle(node, slow_rate);
    bytes_before[node] = network::bytes_through_link(node);
  }
  cluster.expect_intact();
  for (const auto& [node, before] : bytes_before)
    EXPECT_LT(network::bytes_through_link(node) - before, large_shard_bytes / 10) << node;
  for (const std::string& name : nodes({1, 2})) cluster.await_problem(name, "slow");
}

TEST(Slowness, PutSkipsASlowNodeWhichIsBackfilledLater) {
  Cluster cluster({.code = small_code, .spares = 0, .bridged = true});
  network::throttle(3, slow_rate);
  for (const size_t size : {MiB, large_object_bytes}) {
    spit(cluster.files / "upload", cluster.objects["object"] = seeded_bytes(size, size));
    const uint64_t bytes_before = network::bytes_through_link(3);
    const Outcome put = cluster.attempt({"put", cluster.files / "upload", "object"});
    EXPECT_EQ(put.status, 0);
    // The command warns that some of the 6 nodes have no shard.
    EXPECT_THAT(put.err, Mentions({"of", "6"}));
    EXPECT_LT(network::bytes_through_link(3) - bytes_before, large_shard_bytes / 10);
  }
  const Json shards = cluster.json({"stat", "object"})["shards"];
  for (const Json& shard : shards) EXPECT_NE(shard["node"], "node3");
  cluster.await_problem("node3", "slow");

  network::throttle(3, "");
  cluster.await_health();
  cluster.expect_intact(from(nodes({3, 4, 5})));
  EXPECT_GT(cluster.json({"status"})["rebuild_bytes"]["fill_in"], large_object_bytes);
}

// Returns the packets that a round of the default code sent for each stripe.
double packets_of(const Json& round) {
  return round["payload_bytes"].get<double>() * 28 / round["data_bytes"].get<double>();
}

TEST(Slowness, RoundLeavesOutASlowHelperAndStillReportsThePapersBound) {
  Cluster cluster({.bridged = true});
  cluster.put("object", 64 * MiB);
  // The rate is lower than in other tests, because a busy machine slows the other helpers' probes
  // too.
  network::throttle(6, "128kbit");
  cluster.replace(nodes({1, 2}));
  const Json round = cluster.json({"rounds"})[0];
  EXPECT_EQ(round["helpers"].get<Words>(), nodes({3, 4, 5, 7, 8, 9, 10, 11}));
  EXPECT_NEAR(packets_of(round), 20, 0.1);
  EXPECT_NEAR(round["tau_bound"], 9.0 / 28, 0.001);
  cluster.await_problem("node6", "slow");
  cluster.expect_intact(from(nodes({3, 4, 12, 13})));
}

// The bridge floods multicast into every helper's slow link, so unicast would be chosen as faster.
TEST(Slowness, EquallySlowHelpersGetEqualShares) {
  Cluster cluster({.flags = {"--strategy", "broadcast"}, .bridged = true});
  cluster.put("object", 32 * MiB);
  for (int node = 3; node <= 11; ++node) network::throttle(node, "8mbit");
  cluster.replace(nodes({1, 2}));
  const Json round = cluster.json({"rounds"})[0];
  EXPECT_EQ(round["helpers"].size(), 9);
  EXPECT_NEAR(packets_of(round), 18, 0.1);
}

TEST(Slowness, RoundDropsAHelperThatSlowsDown) {
  Cluster cluster({.flags = {"--repair-rate", "200Mbit"}, .bridged = true});
  cluster.put("object", 192 * MiB);
  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  cluster.attempt({"repair", "--timeout", "0s"});
  cluster.await_round_started(1);
  network::throttle(6, slow_rate);
  cluster.await_health(1);
  EXPECT_THAT(cluster.log("controller"), Mentions({"node6", "slowing"}));
  cluster.expect_intact(from(nodes({3, 4, 12, 13})));
}

// The parameters say whether data keeps arriving while a node is down, and which put strategy is
// used.
class RollingRestart : public testing::TestWithParam<std::tuple<bool, std::string>> {};

TEST_P(RollingRestart, LongPutSurvivesItInBoundedMemory) {
  const auto [flows, strategy] = GetParam();
  Cluster cluster({.code = small_code, .spares = 0, .flags = {"--put-strategy", strategy}});
  shell("mkfifo " + cluster.files / "pipe");
  Job writer(cluster.command({"put", cluster.files / "pipe", "long"}));
  std::string& sent = cluster.objects["long"];
  {
    const File pipe = must(File::open(cluster.files / "pipe", O_WRONLY));
    const auto write_more = [&] {
      const std::string piece = seeded_bytes(12 * MiB + 12345, sent.size());
      must(pipe.write(bytes_of(piece)));
      sent += piece;
    };
    write_more();
    for (const std::string& name : nodes({1, 2, 3, 4, 5, 6})) {
      cluster.signal({name}, name == "node3" ? SIGKILL : SIGTERM);
      cluster.process(name).await_exit(60s);
      // A power loss can corrupt a pending shard, because it has not been synced.
      if (name == "node3") flip_bit(files_under(cluster.data(name) + "/drafts").at(0), MiB);
      if (flows) write_more();
      cluster.start({name});
      cluster.await_state({name}, "active");
      cluster.await_health();
    }
    EXPECT_LT(peak_memory_of(writer.process()), 48 * MiB);
  }
  EXPECT_EQ(writer.finish().status, 0) << writer.finish().err;
  cluster.await_health();
  cluster.expect_intact(from(nodes({1, 2, 3})));
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
  for (const std::string& name : nodes({1, 2, 3, 4, 5, 6}))
    EXPECT_THAT(files_under(cluster.data(name) + "/drafts"), testing::IsEmpty());
}

INSTANTIATE_TEST_SUITE_P(Slowness, RollingRestart,
                         testing::Combine(testing::Bool(), testing::Values("unicast", "broadcast")),
                         [](const auto& test) {
                           return (std::get<0>(test.param) ? "Flowing_" : "Paused_") +
                                  std::get<1>(test.param);
                         });

}  // namespace
}  // namespace mendcast
