// A live cluster of the last release is upgraded in the order that docs/operations.md gives.
#include <csignal>
#include <filesystem>

#include "tests/support/gateway.h"
#include "tests/upgrade/release.h"
#include "tests/upgrade/surface.h"

namespace mendcast {
namespace {

using testing::IsEmpty;
using testing::IsSupersetOf;

const std::string dashboard = "127.0.0.1:7480";
const Words todays = {};  // as a wrapper

class Upgrade : public testing::Test {
 protected:
  void SetUp() override {
    if (!release.is_in_history())
      GTEST_SKIP() << "this test builds a release from the history; run: git fetch --unshallow";
    release.build();
  }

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

  // Each node misses some changes, and catches up on them as a new version.
  void upgrade_nodes(const Words& names) {
    for (const std::string& name : names) {
      stop(name);
      cluster.await_state({name}, "down");
      use_cluster("without " + name);
      cluster.wrappers[name] = todays;
      cluster.start({name});
      eventually(name + " is back", [&] { return cluster.node(name)["state"] != "down"; });
      cluster.await_health();
      ASSERT_FALSE(is_released(cluster.process(name)));
    }
  }

  std::string s3(const std::string& path, const Words& flags = {}) const {
    return output_of(gateway->request(path, Words{"--fail-with-body"} + flags));
  }

  // Both versions of the command, and the gateway, write what the others then read.
  void use_cluster(const std::string& stage) {
    SCOPED_TRACE(stage);
    for (const auto& [writer, reader] : {std::pair(released, todays), {todays, released}}) {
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

  // Reads everything back from the newcomers and two others.
  void expect_round(const Words& victims, const Words& newcomers, const Words& others) {
    cluster.replace(victims);
    const Json round = cluster.json({"rounds"}).back();
    EXPECT_EQ(round["outcome"], "done");
    EXPECT_EQ(round["strategy"], "broadcast");
    EXPECT_EQ(round["newcomers"], newcomers);
    cluster.expect_intact(from(newcomers + others));
  }

  // The release's example program, with the library that is in the folder `libraries`.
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

  const Release release{"3f647e757ae8a9e3f3b72ccec633ec73a6df4cf3"};
  const Words released = release.wrapper();
  const Words first_nodes = nodes({1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13});
  Cluster cluster{{.flags = {"--http", dashboard}, .by_hand = true}};
  std::optional<Gateway> gateway;
  size_t steps = 0;
};

TEST_F(Upgrade, ALiveClusterKeepsItsDataAndItsClients) {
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
  cluster.wrappers["controller"] = todays;
  cluster.start({"controller"});
  cluster.await_health(1);
  ASSERT_FALSE(is_released(cluster.process("controller")));
  use_cluster("with the released gateway");
  for (const Words& command : {released, todays}) {
    cluster.wrappers["mendcast"] = command;
    EXPECT_THAT(gone(released_fields, reported_fields(cluster, dashboard)), IsEmpty());
  }

  expect_example_to_work(release.libraries());
  expect_example_to_work(BUILD_DIRECTORY "/client");

  // A node that was off throughout comes back as the release, and is a newcomer of today's round.
  cluster.start({"node6"});
  cluster.await_state({"node6"}, "spare");
  cluster.add(1);
  cluster.wrappers["mendcast"] = released;
  expect_round(nodes({1, 2}), nodes({6, 14}), nodes({12, 13}));

  cluster.wrappers["gateway"] = todays;
  gateway.emplace(cluster);
  use_cluster("after the upgrade");
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);

  // The ledgers, which both versions have written, still give the whole catalog.
  stop("controller");
  cluster.start({"controller"}, {"--recover"});
  cluster.await_health();
  cluster.expect_intact();
}

TEST_F(Upgrade, NoCommandOrFlagHasGone) {
  const Surface before = commands_and_flags(released);
  ASSERT_THAT(before, IsSupersetOf({"mendcast cluster up --spares", "mendcast-node --host"}));
  EXPECT_THAT(gone(before, commands_and_flags(todays)), IsEmpty());
}

}  // namespace
}  // namespace mendcast
