// Upgrades a live cluster from each earlier release, in the order that docs/operations.md
// describes.
#include <csignal>
#include <filesystem>
#include <list>
#include <thread>

#include "common/base/version.h"
#include "common/io/wait.h"
#include "tests/support/gateway.h"
#include "tests/support/small_disk.h"
#include "tests/upgrade/release.h"
#include "tests/upgrade/surface.h"

namespace mendcast {
namespace {

using testing::IsEmpty;
using testing::IsSupersetOf;

const std::string dashboard = "127.0.0.1:7480";
const Words current = {};  // The wrapper that runs this build's programs.

// The commit of each release, by the format of its node directories.
const std::map<int, std::string> release_commits = {
    {1, "3f647e757ae8a9e3f3b72ccec633ec73a6df4cf3"},
    {3, "0d3c25156b9bfcfc5a0e9310a91b7f60ab57c7cb"},
};

class WithRelease : public testing::TestWithParam<int> {
 protected:
  void SetUp() override {
    if (!release.is_in_history())
      GTEST_SKIP() << "this test builds a release from the history; run: git fetch --unshallow";
    release.build();
  }

  const Release release{release_commits.at(GetParam())};
  const Words released = release.wrapper();
};

class Upgrade : public WithRelease {
 protected:
  void start_release() {
    for (const std::string& name : Words{"controller", "gateway"} + first_nodes)
      cluster.wrappers[name] = released;
    cluster.start({"controller"});
    cluster.add(11);
    cluster.await_health();
    cluster.add(2);
    gateway.emplace(cluster);
    s3("/bucket", {"--request", "PUT"});
    for (const std::string& name : cluster.running())
      ASSERT_TRUE(is_released(cluster.process(name))) << name;
    ASSERT_TRUE(is_released(gateway->process()));
  }

  bool is_released(const Process& process) const {
    const auto program = std::filesystem::read_symlink(fmt::format("/proc/{}/exe", process.pid));
    return std::filesystem::equivalent(program, release.program(program.filename()));
  }

  void stop(const std::string& name) {
    cluster.signal({name}, SIGTERM);
    ASSERT_TRUE(cluster.process(name).await_exit(60s)) << name;
    cluster.kill({name});
  }

  // Each node misses some changes while it is down, and catches up after it has been upgraded.
  void upgrade_nodes(const Words& names) {
    for (const std::string& name : names) {
      stop(name);
      cluster.await_state({name}, "down");
      use_cluster("without " + name);
      cluster.wrappers[name] = current;
      cluster.start({name});
      eventually(name + " is back", [&] { return cluster.node(name)["state"] != "down"; });
      cluster.await_health();
      ASSERT_FALSE(is_released(cluster.process(name)));
    }
  }

  std::string s3(const std::string& path, const Words& flags = {}) const {
    return output_of(gateway->request(path, Words{"--fail-with-body"} + flags));
  }

  // Each version of the command writes objects that the other version and the gateway then read.
  void use_cluster(const std::string& stage) {
    SCOPED_TRACE(stage);
    for (const auto& [writer, reader] : {std::pair(released, current), {current, released}}) {
      const std::string name = fmt::format("bucket/{}", ++steps);
      cluster.wrappers["mendcast"] = writer;
      cluster.put(name, steps % 4 == 0 ? default_stripe_bytes + steps : 1000 + steps);
      cluster.put("overwritten", steps);
      cluster.put("removed", steps);
      cluster.wrappers["mendcast"] = reader;
      cluster.remove("removed");
      EXPECT_TRUE(cluster({"get", name, "-"}) == cluster.objects[name]);
      EXPECT_TRUE(s3("/" + name) == cluster.objects[name]);
    }
    const std::string name = fmt::format("bucket/{}-by-s3", steps);
    spit(cluster.files / "body", cluster.objects[name] = seeded_bytes(3000, steps));
    s3("/" + name, {"--upload-file", cluster.files / "body"});
    EXPECT_TRUE(cluster({"get", name, "-"}) == cluster.objects[name]);
  }

  // Has a round replace `victims`, and reads everything back from the newcomers and `others`.
  void expect_round(const Words& victims, const Words& newcomers, const Words& others) {
    cluster.replace(victims);
    const Json round = cluster.json({"rounds"}).back();
    EXPECT_EQ(round["outcome"], "done");
    EXPECT_EQ(round["strategy"], "broadcast");
    EXPECT_EQ(round["newcomers"], newcomers);
    cluster.expect_intact(from(newcomers + others));
  }

  // Runs the release's example program against the client library in the folder `libraries`.
  void expect_example_to_work(const std::string& libraries) {
    const Words loading = {"env", "LD_LIBRARY_PATH=" + libraries};
    ASSERT_THAT(output_of(loading + Words{"ldd", release.example()}), HasSubstr(libraries));
    const std::string& greeting = cluster.objects["hello"] = "hello from " + libraries;
    spit(cluster.files / "greeting", greeting);
    EXPECT_EQ(output_of(loading + Words{"sh", "-c", R"(exec "$@" <"$0")",
                                        cluster.files / "greeting", release.example(),
                                        cluster.address("controller"), cluster.files / "key"}),
              greeting);
  }

  const Words first_nodes = nodes({1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13});
  Cluster cluster{{.flags = {"--http", dashboard}, .by_hand = true}};
  std::optional<Gateway> gateway;
  size_t steps = 0;
};

TEST_P(Upgrade, LiveClusterKeepsItsDataAndItsClients) {
  ASSERT_NO_FATAL_FAILURE(start_release());
  use_cluster("before the upgrade");

  // Helpers of both versions send to a newcomer of each.
  upgrade_nodes(nodes({1, 2, 3, 4, 5, 12}));
  expect_round(nodes({5, 6}), nodes({12, 13}), nodes({1, 11}));
  cluster.wrappers["mendcast"] = released;
  const Surface released_fields = reported_fields(cluster, dashboard);
  ASSERT_THAT(released_fields,
              IsSupersetOf({"status/nodes/dropped_datagrams/forged: number", "rounds/tau: number",
                            "scrub/findings/problem: string", "mendcast_repair_tau{group}"}));
  upgrade_nodes(nodes({7, 8, 9, 10, 11, 13}));

  stop("controller");
  cluster.wrappers["controller"] = current;
  cluster.start({"controller"});
  cluster.await_health(1);
  ASSERT_FALSE(is_released(cluster.process("controller")));
  use_cluster("with the released gateway");
  for (const Words& command : {released, current}) {
    cluster.wrappers["mendcast"] = command;
    EXPECT_THAT(removed_names(released_fields, reported_fields(cluster, dashboard)), IsEmpty());
  }

  expect_example_to_work(release.libraries());
  expect_example_to_work(BUILD_DIRECTORY "/client");

  // A node that was off throughout comes back without the upgrade, and becomes a newcomer.
  cluster.start({"node6"});
  cluster.await_state({"node6"}, "spare");
  cluster.wrappers["mendcast"] = current;
  EXPECT_EQ(cluster.node("node6")["version"], "1.0.0");
  EXPECT_EQ(cluster.node("node7")["version"], release_version());
  EXPECT_EQ(cluster.json({"status"})["controllers"][0]["version"], release_version());
  cluster.add(1);
  cluster.wrappers["mendcast"] = released;
  expect_round(nodes({1, 2}), nodes({6, 14}), nodes({12, 13}));

  cluster.wrappers["gateway"] = current;
  gateway.emplace(cluster);
  use_cluster("after the upgrade");
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);

  // The ledgers, which both versions have written, must be enough to rebuild the catalog.
  stop("controller");
  cluster.start({"controller"}, {"--recover"});
  cluster.await_health();
  cluster.expect_intact();
}

TEST_P(Upgrade, NoCommandOrFlagIsRemoved) {
  const Surface before = commands_and_flags(released);
  ASSERT_THAT(before, IsSupersetOf({"mendcast cluster up --spares", "mendcast-node --host"}));
  EXPECT_THAT(removed_names(before, commands_and_flags(current)), IsEmpty());
}

// The current controller sends legacy probes to helpers and newcomers of the release.
TEST_P(Upgrade, ControllerCanBeUpgradedBeforeTheNodes) {
  ASSERT_NO_FATAL_FAILURE(start_release());
  cluster.put("large", 16 * MiB);  // Large enough for the bandwidth and MTU probes.
  stop("controller");
  cluster.wrappers["controller"] = current;
  cluster.start({"controller"});
  cluster.await_health();
  cluster.await_state(nodes({12, 13}), "spare");
  cluster.replace(nodes({1, 2}));
  const Json round = cluster.json({"rounds"}).back();
  EXPECT_EQ(round["outcome"], "done");
  EXPECT_EQ(round["multicast_failed"], false);
  cluster.expect_intact(from(nodes({3, 4, 12, 13})));

  // In a cooperative round, the probes also cover the streams between the newcomers.
  stop("controller");
  cluster.start({"controller"}, {"--strategy", "cooperative"});
  for (const std::string& name : nodes({14, 15})) cluster.wrappers[name] = released;
  cluster.add(2);
  cluster.await_health();
  cluster.replace(nodes({3, 4}));
  EXPECT_EQ(cluster.json({"rounds"}).back()["strategy"], "cooperative");
  cluster.expect_intact(from(nodes({5, 6, 14, 15})));
}

// These requests wait for durability, which the release knows only in its legacy forms.
TEST_P(Upgrade, CurrentGatewayWorksWithTheReleasedController) {
  ASSERT_NO_FATAL_FAILURE(start_release());
  cluster.wrappers["gateway"] = current;
  gateway.emplace(cluster);
  ASSERT_FALSE(is_released(gateway->process()));
  EXPECT_THAT(output_of(gateway->request("/bucket", {"--request", "PUT"})),
              HasSubstr("<Code>BucketAlreadyOwnedByYou<"));
  EXPECT_THAT(output_of(gateway->request("/absent", {"--request", "DELETE"})),
              HasSubstr("<Code>NoSuchBucket<"));
}

// Released nodes share no connection, send all their rows for a range, and cannot copy a shard.
TEST_P(Upgrade, CurrentGatewayAndControllerWorkWithReleasedNodes) {
  ASSERT_NO_FATAL_FAILURE(start_release());
  stop("controller");
  cluster.wrappers["controller"] = cluster.wrappers["gateway"] = current;
  cluster.start({"controller"});
  cluster.await_health();
  gateway.emplace(cluster);
  const std::string bytes = seeded_bytes(MiB, 1);
  spit(cluster.files / "body", bytes);
  gateway->call("/bucket/many[1-24]", {"--parallel", "--parallel-immediate", "--limit-rate", "1M",
                                       "--upload-file", cluster.files / "body"});
  gateway->call("/bucket/copy",
                {"--request", "PUT", "--header", "x-amz-copy-source: bucket/many24"});
  EXPECT_TRUE(gateway->call("/bucket/copy") == bytes);
  EXPECT_TRUE(gateway->call("/bucket/copy", {"--range", "450000-469999"}) ==
              bytes.substr(450000, 20000));
}

// Only releases from format 3 on have standby controllers.
using StandbyUpgrade = WithRelease;

TEST_P(StandbyUpgrade, ControllersOfBothVersionsTakeOverFromEachOther) {
  Cluster cluster({.code = small_code, .by_hand = true, .controllers = 2, .etcd_members = 1});
  cluster.wrappers["controller"] = released;
  cluster.start({"etcd1", "controller"});
  cluster.add(6);
  cluster.await_health();
  cluster.start({"controller2"});
  for (const std::string leader : {"controller", "controller2", "controller"}) {
    ASSERT_EQ(cluster.await_leader(), leader);
    cluster.await_health();
    cluster.put(fmt::format("object{}", cluster.objects.size()), 1000);
    cluster.expect_intact();
    if (leader == "controller2") {
      const Json status = cluster.json({"status"});
      for (const Json& controller : status["controllers"])
        EXPECT_EQ(controller["version"],
                  controller["role"] == "leader" ? release_version() : "1.0.0");
    }
    cluster.kill({leader});
    cluster.await_leader();
    cluster.start({leader});
  }
}

using Growth = WithRelease;

TEST_P(Growth, ClusterOfTheReleaseGrowsBySingleDisksUnderLoadAndSurvivesAHost) {
  std::list<SmallDisk> disks;
  Cluster cluster({.code = small_code, .by_hand = true});
  const auto host_of = [](size_t node) { return Words{"--host", fmt::format("host{}", node % 4)}; };
  const auto add_disk = [&](const Words& wrapper) {
    const std::string name = fmt::format("node{}", disks.size() + 1);
    disks.emplace_back(cluster.data(name), "size=64m");
    cluster.wrappers[name] = wrapper;
    cluster.add(1, host_of(disks.size()));
  };
  cluster.wrappers["controller"] = released;
  cluster.start({"controller"});
  while (disks.size() < 8) add_disk(released);
  cluster.await_health();
  for (int i = 0; i < 60; ++i) cluster.put(fmt::format("old{}", i), MiB);

  for (size_t node = 1; node <= disks.size(); ++node) {
    const std::string name = fmt::format("node{}", node);
    cluster.kill({name});
    cluster.await_state({name}, "down");
    cluster.wrappers[name] = current;
    cluster.start({name}, host_of(node));
    eventually(name + " is back", [&] { return cluster.node(name)["state"] != "down"; });
    cluster.await_health();
  }
  cluster.kill({"controller"});
  cluster.wrappers["controller"] = current;
  cluster.start({"controller"}, {"--slot-size", "auto"});
  cluster.await_health();
  eventually("all nodes are back", [&] { return cluster.nodes_that_are("down").empty(); });

  const std::string bytes = seeded_bytes(200 * KiB, 1);
  spit(cluster.files / "load", bytes);
  const Words client = cluster.command({});
  std::atomic<int> stored = 0;
  {
    const std::jthread load([&](std::stop_token stop) {
      for (; stored < 150 && io::pause_for(stop, 100ms); ++stored) {
        const Outcome put =
            run(client + Words{"put", cluster.files / "load", fmt::format("new{}", stored.load())});
        EXPECT_EQ(put.status, 0) << put.err;
        EXPECT_EQ(run(client + Words{"get", fmt::format("old{}", stored % 60), "-"}).out.size(),
                  MiB);
      }
    });
    while (disks.size() < 12) {
      const Json before = cluster.json({"status"})["usable_bytes"];
      add_disk(current);
      cluster({"rebalance"});
      EXPECT_GT(cluster.node(fmt::format("node{}", disks.size()))["shards"], 0);
      EXPECT_GT(cluster.json({"status"})["usable_bytes"], before);
    }
  }
  EXPECT_GT(stored, 0);
  for (int i = 0; i < stored; ++i) cluster.objects[fmt::format("new{}", i)] = bytes;
  cluster.await_health();
  EXPECT_LT(cluster.json({"status"})["groups"][0]["bytes"], 30 * MiB);

  cluster.kill(nodes({1, 5, 9}));
  cluster.expect_intact();
  cluster.await_state(nodes({1, 5, 9}), "down");
  cluster({"repair"});
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
}

std::string format_name(const testing::TestParamInfo<int>& test) {
  return fmt::format("Format{}", test.param);
}

INSTANTIATE_TEST_SUITE_P(Releases, Upgrade, testing::Values(1, 3), format_name);
INSTANTIATE_TEST_SUITE_P(Releases, StandbyUpgrade, testing::Values(3), format_name);
INSTANTIATE_TEST_SUITE_P(Releases, Growth, testing::Values(3), format_name);

}  // namespace
}  // namespace mendcast
