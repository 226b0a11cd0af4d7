// Tests of repair rounds on lossy, slow and misconfigured networks. Each daemon has its own network
// namespace.
#include "tests/support/network.h"

#include <sys/socket.h>

#include <thread>
#include <utility>

#include "common/base/text.h"
#include "common/io/wait.h"
#include "common/rpc/socket.h"
#include "tests/support/cluster.h"
#include "tests/support/power.h"

namespace mendcast {
namespace {

const Words newcomers = nodes({12, 13});

// Stores an object, replaces two nodes, and returns the traffic of the round as a multiple of the
// broadcast bound. With the default code, the bound is 18 packets for each stripe of 28.
double cost_of_round(Cluster& cluster, size_t size) {
  cluster.put("object", size);
  const double cost =
      cluster.bytes_to_replace(nodes({1, 2})) / (static_cast<double>(size) * 18 / 28);
  fmt::print("kernel/bound {:.3f} in {:.2f} s\n", cost,
             cluster.json({"rounds"})[0]["seconds"].get<double>());
  cluster.await_health(1);
  cluster.expect_intact(from(newcomers + nodes({3, 4})));
  return cost;
}

double cost_with_loss(int percent) {
  Cluster cluster({.bridged = true});
  for (const std::string& node : newcomers)
    network::filter_input(node,
                          fmt::format("meta l4proto udp numgen random mod 100 < {} drop", percent));
  const double cost = cost_of_round(cluster, 64 * MiB);
  EXPECT_GT(cluster.json({"rounds"})[0]["retransmit_bytes"], 64 * MiB * 18 / 28 * percent / 100);
  return cost;
}

TEST(Network, FivePercentLossCostsAtMostSixteenPercent) { EXPECT_LE(cost_with_loss(5), 1.16); }

TEST(Network, TwentyPercentLossCostsAtMostFortyPercent) { EXPECT_LE(cost_with_loss(20), 1.40); }

TEST(Network, RoundSurvivesBurstsOfLossAndLostReports) {
  Cluster cluster({.flags = {"--repair-rate", "40Mbit"}, .bridged = true});
  for (const std::string& node : nodes({3, 4, 5}))
    network::filter_input(node, "meta l4proto udp numgen random mod 100 < 30 drop");
  const std::jthread bursts([](std::stop_token stop) {
    for (int turn = 0; io::pause_for(stop, 200ms); ++turn) {
      network::filter_input(newcomers[turn % 2], "meta l4proto udp drop");
      io::pause_for(stop, 50ms);
      network::filter_input(newcomers[turn % 2], "");
    }
  });
  cost_of_round(cluster, 16 * MiB);
  EXPECT_GT(cluster.json({"rounds"})[0]["retransmit_bytes"], 0);
}

TEST(Network, RoundSurvivesDelayReorderingAndDuplicates) {
  Cluster cluster({.bridged = true});
  const network::ImpairedLink link(12, "--delay 50+5 --nofifo --dup 5");
  cost_of_round(cluster, 4 * MiB);
  eventually("the duplicates are counted",
             [&] { return cluster.node("node12")["dropped_datagrams"]["replayed"] > 0; });
}

TEST(Network, FlowControlKeepsSmallSocketBuffersFromOverflowing) {
  Cluster cluster({.spares = 0, .bridged = true});
  for (const std::string& node : newcomers)
    cluster.wrappers[node] = with_fault("FAULT_SMALL_BUFFERS=1");
  cluster.add(2);
  cost_of_round(cluster, 16 * MiB);
  EXPECT_LT(cluster.json({"rounds"})[0]["retransmit_bytes"], 16 * MiB / 100);
}

TEST(Network, SendersBackOffOnASlowLink) {
  Cluster cluster({.bridged = true});
  shell(
      "for port in port12 port13; do tc qdisc add dev $port root tbf rate 100mbit burst 64kb "
      "latency 30ms; done");
  EXPECT_LE(cost_of_round(cluster, 48 * MiB), 1.25);
}

TEST(Network, RepairRateCapsTheTotalOfAllHelpers) {
  Cluster cluster({.flags = {"--repair-rate", "40Mbit"}, .bridged = true});
  cost_of_round(cluster, 16 * MiB);
  const Json round = cluster.json({"rounds"})[0];
  EXPECT_LE(round["wire_bytes"].get<double>() * 8 / round["seconds"].get<double>(), 1.02 * 40e6);
}

TEST(Network, DatagramsFitTheSmallestMtu) {
  Cluster cluster({.bridged = true});
  output_of(network::on_host("node12") + Words{"ip", "link", "set", "eth0", "mtu", "1280"});
  // Restart the node, because its open connections keep the old segment size.
  cluster.kill({"node12"});
  cluster.start({"node12"});
  cluster.await_state({"node12"}, "spare");
  EXPECT_LE(cost_of_round(cluster, 16 * MiB), 1.10);
}

TEST(Network, DatagramsFitARouteWithASmallerMtuThanItsInterface) {
  Cluster cluster({.bridged = true});
  for (const std::string& node : nodes({3, 4, 5}))
    output_of(network::on_host(node) +
              Words{"ip", "route", "replace", "10.77.0.0/24", "dev", "eth0", "mtu", "1400"});
  for (const std::string& node : newcomers)
    network::filter_input(node, "meta l4proto udp meta length > 1400 drop");
  EXPECT_LE(cost_of_round(cluster, 64 * MiB), 1.08);
}

// Returns `command`, wrapped so that it sees `text` as the contents of the system file `path`.
Words with_file(const std::string& path, const std::string& text, const Scratch& files,
                const Words& command) {
  spit(files / "stand-in", text);
  return Words{"unshare",
               "--mount",
               "sh",
               "-c",
               fmt::format(R"(mount --bind {} {} && exec "$@")", files / "stand-in", path),
               "sh"} +
         command;
}

TEST(Network, EveryAddressOfAHostNameIsTried) {
  Cluster cluster({.code = small_code, .spares = 0});
  const std::string port = split(cluster.address("controller"), ':')[1];
  shell("ip addr add 10.78.0.1/32 dev lo");
  const Job second({"mendcast-controller", "--listen", "10.78.0.1:" + port, "--data",
                    cluster.files / "second", "--key-file", cluster.files / "key"});
  cluster.kill({"controller"});
  eventually("the second address answers", [&] {
    return run(with_file("/etc/hosts", "127.0.0.1 store\n10.78.0.1 store\n", cluster.files,
                         {"env", "RESOLV_MULTI=on", "mendcast", "rounds", "--controller",
                          "store:" + port, "--key-file", cluster.files / "key"}))
               .status == 0;
  });
}

TEST(Network, LookupTimesOutWhenTheNameServerIsSilent) {
  const Scratch files;
  const Fd silent = must(open_udp(must(resolve("127.0.0.1:53"))));
  output_of({"mendcast", "keygen", files / "key"});
  const Words status = with_json_errors(
      {"mendcast", "status", "--controller", "store.test:7400", "--key-file", files / "key"});
  EXPECT_TRUE(
      fails_with(run(with_file("/etc/resolv.conf", "nameserver 127.0.0.1\noptions timeout:30\n",
                               files, status)),
                 ErrorKind::unavailable, {"store.test", "name server"}));
}

void set_jumbo_frames(const Cluster& cluster) {
  for (const std::string& host : cluster.running()) {
    if (host != "controller")
      output_of(network::on_host(host) + Words{"ip", "link", "set", "eth0", "mtu", "9000"});
  }
}

bool has_large_socket_buffers() {
  const Fd socket = must(open_udp(must(resolve("127.0.0.1:0"))));
  int bytes = 0;
  socklen_t size = sizeof bytes;
  return getsockopt(socket.get(), SOL_SOCKET, SO_RCVBUF, &bytes, &size) == 0 &&
         std::cmp_greater_equal(bytes, 4 * MiB);
}

TEST(Network, JumboFramesAreUsedWhereTheyPass) {
  if (!has_large_socket_buffers()) GTEST_SKIP() << "net.core.rmem_max is too low for jumbo frames";
  Cluster cluster({.bridged = true});
  set_jumbo_frames(cluster);
  shell("for port in $(grep -o 'port[0-9]*' /proc/net/dev); do ip link set $port mtu 9000; done");
  // Headers alone would add 5% to datagrams of the normal size.
  EXPECT_LE(cost_of_round(cluster, 64 * MiB), 1.04);
}

TEST(Network, ProbeDetectsASwitchThatDropsJumboFrames) {
  if (!has_large_socket_buffers()) GTEST_SKIP() << "net.core.rmem_max is too low for jumbo frames";
  Cluster cluster({.bridged = true});
  set_jumbo_frames(cluster);
  cost_of_round(cluster, 64 * MiB);
  EXPECT_THAT(cluster.log("controller"), Mentions({"switch", "MTU"}));
  EXPECT_THAT(cluster.log("controller"), Not(HasSubstr("no repair datagram")));
  EXPECT_EQ(cluster.json({"rounds"})[0]["strategy"], "broadcast");
}

TEST(Network, RoundFallsBackToUnicastAndReportsItWhenMulticastIsBlocked) {
  Cluster cluster({.bridged = true});
  for (const std::string& node : newcomers)
    network::filter_input(node, "ip daddr 224.0.0.0/4 drop");
  cost_of_round(cluster, 8 * MiB);
  const Json round = cluster.json({"rounds"})[0];
  EXPECT_EQ(round["strategy"], "cooperative");
  EXPECT_EQ(round["multicast_failed"], true);
  EXPECT_EQ(cluster.json({"status"})["groups"][0]["multicast_failed"], true);
  EXPECT_THAT(cluster({"status"}), Mentions({"multicast", "unicast"}));
  EXPECT_THAT(cluster.log("controller"), Mentions({"unicast", "IGMP"}));
}

TEST(Network, RoundSwitchesToUnicastWhenMulticastStopsMidway) {
  Cluster cluster({.bridged = true});
  network::filter_input("node12", "ip daddr 224.0.0.0/4 quota over 1 mbytes drop");
  cost_of_round(cluster, 8 * MiB);
  EXPECT_EQ(cluster.json({"rounds"})[0]["multicast_failed"], true);
}

TEST(Network, CorruptShardsAreRebuiltWithoutMulticast) {
  Cluster cluster({.code = small_code, .spares = 0, .bridged = true});
  cluster.put("object", MiB);
  for (const std::string& node : nodes({1, 2, 3})) {
    network::filter_input(node, "ip daddr 224.0.0.0/4 drop");
    flip_bit(cluster.shard_of("object", node), 5000);
  }
  cluster({"scrub", "--timeout", "120s"});
  cluster.expect_intact(from(nodes({1, 2, 3})));
}

TEST(Network, HelperThatOneNewcomerCannotHearIsExcluded) {
  Cluster cluster({.bridged = true});
  network::filter_input("node12", "ip saddr 10.77.0.15 drop");
  cost_of_round(cluster, 4 * MiB);
  const Json round = cluster.json({"rounds"})[0];
  EXPECT_THAT(round["helpers"].get<Words>(), Not(testing::Contains("node5")));
  EXPECT_NEAR(round["tau"], 10.0 / 28, 0.002);
  EXPECT_THAT(cluster.log("controller"), Mentions({"node5", "UDP", "multicast"}));
}

TEST(Network, PartitionedControllerMarksNoNodeAsFailed) {
  Cluster cluster({.code = small_code, .fail_after = "2s", .bridged = true});
  cluster.put("object", 1000);
  network::filter_input("controller", "ip saddr != 10.77.0.1 drop");
  for (const std::string& node : nodes({1, 2, 3, 4, 5, 6})) cluster.await_log(node, "--controller");
  network::filter_input("controller", "");
  cluster.await_health();
  EXPECT_THAT(cluster.log("controller"), Not(HasSubstr("has failed")));
  EXPECT_THAT(cluster.json({"rounds"}), testing::IsEmpty());
}

TEST(Network, SingleStrategyRepairsEachFailureImmediatelyWithTenPackets) {
  Cluster cluster({.fail_after = "3s", .flags = {"--strategy", "single"}, .bridged = true});
  cluster.put("object", 32 * MiB);
  // On a busy machine some helpers seem slow, and are probed again with up to 3/16 of the round.
  EXPECT_LT(cluster.bytes_to_replace({"node1"}) * 28.0 / (32 * MiB), 13);
  EXPECT_NEAR(cluster.json({"rounds"})[0]["payload_bytes"].get<double>() * 28 / (32 * MiB), 10,
              0.1);
  cluster.kill({"node2"});
  cluster.await_health(2);
  EXPECT_EQ(cluster.json({"rounds"})[1]["helpers"].size(), 10);
  cluster.expect_intact(from(newcomers + nodes({3, 4})));
}

// The parameters are a strategy, and the number of packets that it should send for each stripe.
class Strategies : public testing::TestWithParam<std::pair<std::string, int>> {};

TEST_P(Strategies, SendOnlyThePredictedPacketsPlusHeaders) {
  const auto [strategy, packets] = GetParam();
  Cluster cluster({.flags = {"--strategy", strategy}, .bridged = true});
  EXPECT_NEAR(cost_of_round(cluster, 32 * MiB) * 18, 1.05 * packets, 0.05 * packets);
  EXPECT_EQ(cluster.json({"rounds"})[0]["strategy"], strategy);
}

INSTANTIATE_TEST_SUITE_P(Network, Strategies,
                         testing::Values(std::pair{"cooperative", 20}, std::pair{"centralized", 25},
                                         std::pair{"whole-file", 28}, std::pair{"unicast", 36}),
                         [](const auto& each) {
                           return std::to_string(each.param.second) + "Packets";
                         });

}  // namespace
}  // namespace mendcast
