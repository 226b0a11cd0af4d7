// Devices that come back, go away on purpose, sit idle, use IPv6 or change their addresses.
#include <csignal>

#include "common/base/text.h"
#include "common/rpc/pool.h"
#include "proto/node.pb.h"
#include "tests/support/cluster.h"
#include "tests/support/network.h"

namespace mendcast {
namespace {

void await_retired_shards(const Cluster& cluster, const Words& names, int count) {
  for (const std::string& name : names)
    eventually(name + " has its retired shards",
               [&] { return cluster.node(name)["retired_shards"] == count; });
}

TEST(Devices, ReturnedNodesKeepTheirShardsAndTakeTheNextFailedSlots) {
  Cluster cluster({.code = small_code, .bridged = true});
  for (const char* name : {"kept", "deleted while away", "deleted later"})
    cluster.put(name, 8 * MiB);
  cluster.put("small", 1000);
  const uint64_t round_bytes = cluster.bytes_to_replace(nodes({1, 2}));
  cluster.remove("deleted while away");
  cluster.put("new", 100 * KiB);
  cluster.start(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "spare");
  cluster.remove("deleted later");
  eventually("the deletes have reached the spare",
             [&] { return cluster.shards("node1").size() == 2; });

  EXPECT_LT(cluster.bytes_to_replace(nodes({3, 7})), round_bytes / 20);
  const Json round = cluster.json({"rounds"}).back();
  EXPECT_EQ(round["strategy"], "reinstate");
  EXPECT_LT(round["payload_bytes"], 110 * KiB);
  EXPECT_GT(round["saved_bytes"], 6 * MiB);
  EXPECT_EQ(cluster.json({"status"})["saved_repair_bytes"], round["saved_bytes"]);
  await_retired_shards(cluster, nodes({1, 2}), 0);
  EXPECT_EQ(cluster.shards("node2").size(), 3);
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
  cluster.expect_intact(from(nodes({1, 2, 8})));

  cluster.kill({"controller"});
  cluster.start({"controller"}, {"--recover"});
  cluster.await_health();
  cluster.expect_intact(from(nodes({1, 2, 4})));
}

TEST(Devices, NodeThatHasMissedMostOfTheDataIsAnOrdinaryNewcomer) {
  Cluster cluster({.code = small_code});
  cluster.put("old", MiB);
  cluster.replace(nodes({1, 2}));
  cluster.put("new", 8 * MiB);
  cluster.start(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "spare");
  cluster.replace(nodes({3, 4}));
  EXPECT_EQ(cluster.json({"rounds"}).back()["strategy"], "broadcast");
  await_retired_shards(cluster, nodes({1, 2}), 0);
  cluster.expect_intact(from(nodes({1, 2, 5})));
}

TEST(Devices, RoundStopsWhenItsNodesComeBack) {
  Cluster cluster({.code = small_code, .flags = {"--repair-rate", "100kbit"}});
  cluster.put("object", 16 * MiB);
  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  cluster.attempt({"repair", "--timeout", "0s"});
  cluster.await_round_started(1);
  cluster.start(nodes({1, 2}));
  cluster.await_health(1);
  EXPECT_EQ(cluster.json({"rounds"})[0]["outcome"], "interrupted");
  EXPECT_GT(cluster.json({"status"})["saved_repair_bytes"], 0);
  cluster.expect_intact(from(nodes({1, 2, 3})));
}

TEST(Devices, ToleratedFailureLeavesTheGroupHealthyUntilTheNext) {
  Cluster cluster({.code = small_code,
                   .fail_after = "2s",
                   .flags = {"--tolerate", "2", "--repair-deadline", "0s"}});
  cluster.put("object", MiB);
  cluster.kill({"node1"});
  cluster.await_state({"node1"}, "failed");
  cluster.await_health();
  EXPECT_THAT(cluster.json({"status"})["activity"].get<std::string>(), HasSubstr("node1"));
  cluster.kill({"node2"});
  cluster.await_health(1);
  EXPECT_EQ(cluster.json({"rounds"})[0]["newcomers"].size(), 2);
  EXPECT_TRUE(fails_with(cluster.attempt({"group", "add", "--code", "n=4,k=3,d=3,r=1"}),
                         ErrorKind::invalid, {"--tolerate"}));
}

TEST(Devices, MaintenanceSurvivesRestartsAndHoldsRepairUntilItIsCancelled) {
  Cluster cluster({.code = small_code, .fail_after = "1s"});
  cluster.put("object", MiB);
  EXPECT_TRUE(fails_with(cluster.attempt({"maintenance", "node1", "nobody"}), ErrorKind::not_found,
                         {"'nobody'"}));
  EXPECT_TRUE(fails_with(cluster.attempt({"maintenance", "--host", "nowhere"}),
                         ErrorKind::not_found, {"'nowhere'"}));
  EXPECT_EQ(cluster.node("node1")["maintenance_seconds"], 0);
  cluster({"maintenance", "node1", "node2", "--for", "2h"});
  cluster.kill({"node1"});
  cluster.start({"node1"});
  cluster.await_health();
  cluster.kill({"node1", "node2", "node8", "controller"});
  cluster.start({"controller"});
  cluster.await_state({"node8"}, "failed");  // It has been silent for as long as the other two.
  cluster.start({"node8"});
  cluster.await_state({"node8"}, "spare");
  EXPECT_EQ(cluster.node("node1")["state"], "down");
  EXPECT_GT(cluster.node("node1")["maintenance_seconds"], 7000);
  EXPECT_TRUE(fails_with(cluster.attempt({"repair"}), ErrorKind::unavailable, {"--cancel"}));
  EXPECT_EQ(cluster.json({"rounds"}).size(), 0);
  cluster({"maintenance", "node1", "node2", "--cancel"});
  cluster.await_health(1);
}

// The interval between idle heartbeats is 30 s, so anything that is noticed sooner was not polled
// for.
TEST(Devices, IdleClusterGoesQuietAndStillNoticesAFailedWriteAtOnce) {
  Cluster cluster({.code = small_code, .bridged = true, .faulty_disks = true});
  cluster.put("object", 1000);
  uint64_t sent = 0;
  Time sent_at;
  eventually(
      "nothing has been sent for 8 s",
      [&] {
        if (const uint64_t now = network::bytes_sent(); std::exchange(sent, now) != now)
          sent_at = Clock::now();
        return Clock::now() > sent_at + 8s;
      },
      3min);
  cluster.break_disks({"node1"}, "failing");
  cluster.signal({"node2"}, SIGSTOP);
  cluster.attempt({"put", "/dev/null", "later"});
  cluster.await_problem("node1", "disk");
  cluster.await_state({"node2"}, "down");
}

TEST(Devices, ClusterWorksWithOnlyIpv6) {
  Cluster cluster({.flags = {"--put-strategy", "broadcast"}, .bridged = true, .ipv6 = true});
  const uint64_t before = network::bytes_through_link(0);
  cluster.wrappers["mendcast"] = network::on_host("controller");
  cluster.put("object", 32 * MiB);
  EXPECT_LT(network::bytes_through_link(0) - before, 2 * 32 * MiB);
  cluster.wrappers.erase("mendcast");
  const auto sent = static_cast<double>(cluster.bytes_to_replace(nodes({1, 2})));
  const Json round = cluster.json({"rounds"})[0];
  EXPECT_EQ(round["strategy"], "broadcast");
  EXPECT_NEAR(round["wire_bytes"].get<double>() / sent, 1, 0.02);
  EXPECT_GT(round["wire_bytes"], 1.066 * round["payload_bytes"].get<double>());
  cluster.expect_intact(from(nodes({3, 4, 12, 13})));
}

// Nodes that listen on [::] reach both families. The newcomers have joined over IPv6.
TEST(Devices, GroupMayMixIpv4AndIpv6) {
  Cluster cluster({.code = small_code, .bridged = true, .by_hand = true});
  const auto add_ipv6 = [&](const std::string& name) {
    const std::string address = "fd77::" + split(cluster.host(name), '.').back();
    output_of(network::on_host(name) +
              Words{"ip", "addr", "add", address + "/64", "dev", "eth0", "nodad"});
    return address;
  };
  const auto start = [&](const std::string& name, const std::string& controller) {
    Words command = cluster.command_for(name);
    for (size_t i = 1; i < command.size(); ++i) {
      if (command[i - 1] == "--listen") command[i] = "[::]:" + split(command[i], ':').back();
      if (command[i - 1] == "--controller") command[i] = controller;
    }
    return command;
  };
  const std::string over_ipv6 = fmt::format("[{}]:7500", add_ipv6("controller"));
  std::map<std::string, Job> daemons;
  daemons.emplace("controller", start("controller", ""));
  for (const std::string& name : nodes({1, 2, 3, 4, 5, 6, 7, 8})) {
    add_ipv6(name);
    daemons.emplace(name, start(name, name < "node7" ? cluster.address("controller") : over_ipv6));
    if (name == "node6") cluster.await_health();
  }
  cluster.await_state(nodes({7, 8}), "spare");
  EXPECT_THAT(cluster.node("node7")["address"].get<std::string>(), testing::StartsWith("[fd77::"));
  EXPECT_THAT(cluster.node("node1")["address"].get<std::string>(), testing::StartsWith("10.77."));
  cluster.wrappers["mendcast"] = network::on_host("controller");
  cluster.put("object", 4 * MiB);
  for (const std::string& name : nodes({1, 2})) daemons.erase(name);
  cluster.await_state(nodes({1, 2}), "down");
  cluster({"repair"});
  EXPECT_EQ(cluster.json({"rounds"})[0]["strategy"], "broadcast");
  cluster.expect_intact(from(nodes({3, 7, 8})));
}

// The firewall rule stands in for the old address: it drops the connections that exist, and no
// others.
TEST(Devices, OneDeadPooledConnectionIsEnoughToDiscardTheRest) {
  Cluster cluster({.code = small_code, .spares = 0, .bridged = true});
  Pool pool(must(load_key(cluster.files / "key")));
  const std::string address = cluster.address("node1");
  std::vector<std::unique_ptr<Connection>> connections(4);
  Words ports;
  for (auto& connection : connections) {
    connection = must(pool.take(address));
    ports.push_back(std::to_string(local_address(connection->stream().socket()).port));
  }
  for (auto& connection : connections) pool.give_back(address, std::move(connection));
  network::filter_input("node1",
                        fmt::format("ip saddr 10.77.0.1 tcp sport {{ {} }} drop", join(ports)));
  pb::NodeRequest request;
  request.mutable_ping();
  EXPECT_FALSE(pool.call<pb::PingResponse>(address, request, 2s));
  EXPECT_TRUE(pool.call<pb::PingResponse>(address, request));
}

}  // namespace
}  // namespace mendcast
