// Tests of puts with --put-strategy broadcast. The cost of a put is the traffic that the kernel
// counts.
#include <fcntl.h>

#include <csignal>
#include <list>

#include "common/base/file.h"
#include "common/base/text.h"
#include "tests/support/gateway.h"
#include "tests/support/network.h"

namespace mendcast {
namespace {

class BroadcastPut : public testing::Test {
 protected:
  BroadcastPut() {
    network::add_host("writer", 200);
    cluster.wrappers["mendcast"] = network::on_host("writer");
  }

  // Stores an object, and returns the bytes sent per byte of the object.
  double cost_of_put(size_t size) {
    const uint64_t before = network::bytes_sent();
    cluster.put("object", size);
    return static_cast<double>(network::bytes_sent() - before) / size;
  }

  void expect_all_shards_valid() {
    cluster.await_health();
    cluster.expect_intact(from(nodes({1, 2, 3, 4})));
    cluster.expect_intact(from(nodes({8, 9, 10, 11})));
    EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
  }

  void block_multicast(const Words& names) {
    for (const std::string& name : names) network::filter_input(name, "ip daddr 224.0.0.0/4 drop");
  }

  Cluster cluster{{.flags = {"--put-strategy", "broadcast"}, .bridged = true}};
};

TEST_F(BroadcastPut, SendsAnObjectOnceAndItCanBeRepaired) {
  EXPECT_LE(cost_of_put(64 * MiB), 1.12);
  EXPECT_EQ(cluster.json({"status"})["rebuild_bytes"]["fill_in"], 0);
  expect_all_shards_valid();
  cluster.replace(nodes({1, 2}));
  cluster.expect_intact(from(nodes({3, 4, 12, 13})));
}

TEST_F(BroadcastPut, TakesLargeAndSmallObjectsInOneBatch) {
  const size_t stripe = default_stripe_bytes;
  for (const size_t size : {size_t{0}, size_t{1}, stripe - 1, stripe, stripe + 1, size_t{5000},
                            3 * stripe, 5 * MiB + 17, size_t{70000}}) {
    const std::string name = fmt::format("tree/{}-{}", cluster.objects.size(), size);
    spit(cluster.files / name, cluster.objects[name] = seeded_bytes(size, size));
  }
  cluster({"put", "-r", cluster.files / "tree", "tree"});
  expect_all_shards_valid();
}

TEST_F(BroadcastPut, OneRetransmissionCoversLossAtEveryNode) {
  for (const std::string& name : cluster.nodes_that_are("active"))
    network::filter_input(name, "meta l4proto udp numgen random mod 100 < 5 drop");
  EXPECT_LE(cost_of_put(32 * MiB), 1.35);
  expect_all_shards_valid();
}

TEST_F(BroadcastPut, UsesUnicastForANodeThatMulticastDoesNotReach) {
  block_multicast({"node2"});
  EXPECT_NEAR(cost_of_put(32 * MiB), 1.37, 0.1);
  EXPECT_THAT(cluster.log("node2"), HasSubstr("does not arrive"));
  EXPECT_EQ(cluster.json({"status"})["rebuild_bytes"]["fill_in"], 0);
  expect_all_shards_valid();
}

TEST_F(BroadcastPut, FallsBackToUnicastWhenMulticastIsBlocked) {
  block_multicast(cluster.nodes_that_are("active"));
  EXPECT_GT(cost_of_put(8 * MiB), 2.75);
  expect_all_shards_valid();
}

TEST_F(BroadcastPut, FallsBackToUnicastWhenOnlySmallDatagramsPass) {
  for (const std::string& name : cluster.nodes_that_are("active"))
    network::filter_input(name, "meta l4proto udp meta length > 1000 drop");
  EXPECT_GT(cost_of_put(8 * MiB), 2.75);
  expect_all_shards_valid();
}

TEST_F(BroadcastPut, NeverMulticastsTowardsARouter) {
  output_of(network::on_host("writer") +
            Words{"sh", "-ec",
                  "ip addr flush dev eth0; ip addr add 10.77.0.210/32 dev eth0; ip route add "
                  "default dev eth0"});
  for (const std::string& name : cluster.nodes_that_are("active"))
    network::filter_input(name, "ip daddr 224.0.0.0/4 meta l4proto udp counter");
  EXPECT_GT(cost_of_put(8 * MiB), 2.75);
  EXPECT_THAT(output_of(network::on_host("node1") + Words{"nft", "list ruleset"}),
              HasSubstr("counter packets 0 "));
  expect_all_shards_valid();
}

TEST_F(BroadcastPut, SkipsSlowAndFrozenNodesAndBackfillsThem) {
  network::throttle(3, "256kbit");
  shell("mkfifo " + cluster.files / "pipe");
  Job writer(cluster.command({"put", cluster.files / "pipe", "long"}));
  const ByteView content = bytes_of(cluster.objects["long"] = seeded_bytes(64 * MiB, 1));
  {
    const File pipe = must(File::open(cluster.files / "pipe", O_WRONLY));
    must(pipe.write(content.first(32 * MiB)));
    cluster.signal({"node9"}, SIGSTOP);
    must(pipe.write(content.subspan(32 * MiB)));
  }
  EXPECT_EQ(writer.finish().status, 0) << writer.finish().err;
  EXPECT_THAT(writer.finish().err, Mentions({"9", "11", "mendcast status"}));
  network::throttle(3, "");
  cluster.signal({"node9"}, SIGCONT);
  expect_all_shards_valid();
}

TEST_F(BroadcastPut, ServesSeveralWritersAtOnce) {
  std::list<Job> writers;
  const uint64_t before = network::bytes_sent();
  for (const std::string name : {"a", "b", "c", "d"}) {
    spit(cluster.files / name, cluster.objects[name] = seeded_bytes(16 * MiB, writers.size()));
    writers.emplace_back(cluster.command({"put", cluster.files / name, name}));
  }
  for (Job& writer : writers) EXPECT_EQ(writer.finish().status, 0) << writer.finish().err;
  EXPECT_LT(network::bytes_sent() - before, 1.5 * 64 * MiB);
  expect_all_shards_valid();
}

TEST_F(BroadcastPut, KeepsMulticastingWhenTheWritersLinkIsCongested) {
  output_of(network::on_host("writer") +
            split("tc qdisc add dev eth0 root tbf rate 4mbit burst 16kb latency 100ms", ' '));
  spit(cluster.files / "upload", seeded_bytes(600 * KiB, 1));
  std::list<Job> writers;
  while (writers.size() < 8)
    writers.emplace_back(
        cluster.command({"put", cluster.files / "upload", std::to_string(writers.size())}));
  for (Job& writer : writers) EXPECT_EQ(writer.finish().status, 0) << writer.finish().err;
  EXPECT_THAT(cluster.log("node1"), Not(HasSubstr("unicast")));
}

TEST_F(BroadcastPut, WorksThroughTheGateway) {
  const Gateway gateway(cluster);
  const std::string content = seeded_bytes(32 * MiB, 1);
  spit(cluster.files / "upload", content);
  const auto received = [] {
    return std::stod(
        output_of(network::on_host("node1") + Words{"awk", "/eth0/ {print $2}", "/proc/net/dev"}));
  };
  output_of(gateway.request("/bucket", {"-X", "PUT"}));
  const double before = received();
  output_of(gateway.request("/bucket/key", {"-T", cluster.files / "upload"}));
  // The node receives the whole object. By unicast it would receive only a quarter.
  EXPECT_NEAR((received() - before) / content.size(), 1.05, 0.06);
  EXPECT_TRUE(output_of(gateway.request("/bucket/key")) == content);
}

}  // namespace
}  // namespace mendcast
