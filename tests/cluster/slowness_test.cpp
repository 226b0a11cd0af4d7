// Puts, gets and rounds with nodes that are slow, or that restart. Over the slow link a command
// would run out of time, so these tests need no clock.
#include <fcntl.h>

#include <csignal>

#include "common/base/file.h"
#include "tests/support/cluster.h"
#include "tests/support/network.h"

namespace mendcast {
namespace {

const std::string crawl = "256kbit";

TEST(Slowness, GetsGoRoundTwoSlowNodesAndStatusNamesThem) {
  Cluster cluster({.code = small_code, .spares = 0, .bridged = true});
  cluster.put("object", 64 * MiB);  // node1 to node3 have it plain, and are asked first
  for (const int node : {1, 2}) network::throttle(node, crawl);
  cluster.expect_intact();
  for (const std::string& name : nodes({1, 2})) cluster.await_problem(name, "much slower");
}

TEST(Slowness, APutLeavesASlowNodeToBeFilledIn) {
  Cluster cluster({.code = small_code, .spares = 0, .bridged = true});
  network::throttle(3, crawl);
  for (const size_t size : {MiB, 64 * MiB}) {
    spit(cluster.files / "upload", cluster.objects["object"] = seeded_bytes(size, size));
    const Outcome put = cluster.attempt({"put", cluster.files / "upload", "object"});
    EXPECT_EQ(put.status, 0);
    EXPECT_THAT(put.err, HasSubstr("stored on only"));
  }
  cluster.await_problem("node3", "much slower");
  network::throttle(3, "");
  cluster.await_health();
  cluster.expect_intact(from(nodes({3, 4, 5})));
  EXPECT_GT(cluster.json({"status"})["rebuild_bytes"]["fill_in"], 64 * MiB);
}

double packets_of(const Json& round) {
  return round["payload_bytes"].get<double>() * 28 / round["data_bytes"].get<double>();
}

TEST(Slowness, ARoundLeavesOutASlowHelperAndKeepsThePapersBound) {
  Cluster cluster({.bridged = true});
  cluster.put("object", 64 * MiB);
  network::throttle(6, crawl);
  cluster.replace(nodes({1, 2}));
  const Json round = cluster.json({"rounds"})[0];
  EXPECT_EQ(round["helpers"].get<Words>(), nodes({3, 4, 5, 7, 8, 9, 10, 11}));
  EXPECT_NEAR(packets_of(round), 20, 0.1);
  EXPECT_NEAR(round["tau_bound"], 9.0 / 28, 0.001);
  cluster.await_problem("node6", "much slower");
  cluster.expect_intact(from(nodes({3, 4, 12, 13})));
}

TEST(Slowness, LinksThatAreAllSlowAlikeGetEqualShares) {
  Cluster cluster({.bridged = true});
  cluster.put("object", 32 * MiB);
  for (int node = 3; node <= 11; ++node) network::throttle(node, "8mbit");
  cluster.replace(nodes({1, 2}));
  const Json round = cluster.json({"rounds"})[0];
  EXPECT_EQ(round["helpers"].size(), 9);
  EXPECT_NEAR(packets_of(round), 18, 0.1);
}

TEST(Slowness, AHelperThatSlowsDownInMidRoundIsLeftBehind) {
  Cluster cluster({.flags = {"--repair-rate", "200Mbit"}, .bridged = true});
  cluster.put("object", 192 * MiB);
  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  cluster.attempt({"repair", "--timeout", "0s"});
  cluster.await_log("controller", "round 1: broadcast repair");
  network::throttle(6, crawl);
  cluster.await_health(1);
  EXPECT_THAT(cluster.log("controller"), HasSubstr("repair only waits for node6"));
  cluster.expect_intact(from(nodes({3, 4, 12, 13})));
}

// The parameters say whether bytes go on coming while a node is away, and how they are put.
class RollingRestart : public testing::TestWithParam<std::tuple<bool, std::string>> {};

TEST_P(RollingRestart, IsOutlivedByOneLongPutInBoundedMemory) {
  const auto [flows, strategy] = GetParam();
  Cluster cluster({.code = small_code, .spares = 0, .flags = {"--put-strategy", strategy}});
  shell("mkfifo " + cluster.files / "pipe");
  Job writer(cluster.command({"put", cluster.files / "pipe", "long"}));
  std::string& sent = cluster.objects["long"];
  {
    const File pipe = must(File::open(cluster.files / "pipe", O_WRONLY));
    const auto update = [&] {
      const std::string piece = seeded_bytes(12 * MiB + 12345, sent.size());
      must(pipe.write(bytes_of(piece)));
      sent += piece;
    };
    replicate();
    for (const std::string& name : nodes({1, 2, 3, 4, 5, 6})) {
      cluster.signal({name}, name == "node3" ? SIGKILL : SIGTERM);
      cluster.process(name).await_exit(60s);
      // As after a power loss.
      if (name == "node3") flip_bit(files_under(cluster.data(name) + "/drafts").at(0), MiB);
      if (flows) replicate();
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
