// Tests that no acknowledged change is lost when a controller is restored, duplicated, emptied or
// started with --force. They use real nodes; unit/controller/history simulates the same rules.
#include <csignal>
#include <filesystem>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "tests/support/gateway.h"
#include "tests/support/network.h"

namespace mendcast {
namespace {

const Words first_six = nodes({1, 2, 3, 4, 5, 6});
const Words second_six = nodes({7, 8, 9, 10, 11, 12});

// Waits until a put is refused with an error that mentions the tokens. No put may succeed
// meanwhile.
void await_refused_put(const Cluster& cluster, const Words& tokens) {
  eventually("a put is refused with [" + join(tokens, ", ") + "]", [&] {
    const Outcome put = cluster.attempt({"put", "/dev/null", "refused"});
    EXPECT_NE(put.status, 0);
    return put.status == 0 || fails_with(put, ErrorKind::unavailable, tokens);
  });
}

void lose_catalog(Cluster& cluster) {
  cluster.kill({"controller"});
  std::filesystem::remove_all(cluster.data("controller"));
}

// Stores "first" in group 1, adds group 2, and stores "second". That goes to group 2, which has
// more free space.
void add_second_group(Cluster& cluster) {
  cluster.put("first", MiB);
  cluster({"group", "add"});
  cluster.await_health();
  cluster.put("second", 1000);
  ASSERT_EQ(cluster.json({"stat", "second"})["group"], 2);
}

TEST(Consistency, NoChangeIsAcceptedUntilEveryGroupHasReported) {
  Cluster cluster({.code = small_code, .spares = 6});
  add_second_group(cluster);
  cluster.kill(Words{"controller"} + second_six);
  cluster.start({"controller"});
  await_refused_put(cluster, {"0", "group 2", "6"});
  EXPECT_TRUE(cluster({"get", "first", "-"}) == cluster.objects["first"]);

  lose_catalog(cluster);
  cluster.start({"controller"}, {"--recover"});
  await_refused_put(cluster, {"none", "group 2"});
  cluster.start(second_six);
  cluster.await_health();
  cluster.expect_intact();
}

TEST(Consistency, GroupDroppedByForceKeepsItsDataAndCanBeRecoveredLater) {
  Cluster cluster({.code = small_code, .spares = 6});
  add_second_group(cluster);
  cluster.kill(second_six);
  lose_catalog(cluster);
  cluster.start({"controller"}, {"--recover", "--force"});
  cluster.await_log_line("controller", {"--force", "lost", "--recover"});
  cluster.await_health();
  cluster.put("later", 1000);

  cluster.start(second_six);
  eventually("status recommends --recover",
             [&] { return cluster({"status"}).find("--recover") != std::string::npos; });
  EXPECT_NE(cluster.attempt({"group", "add"}).status, 0);
  cluster({"delete-orphans"});
  cluster.kill({"controller"});
  cluster.start({"controller"}, {"--recover"});
  cluster.await_health();
  cluster.expect_intact();
}

TEST(Consistency, ForceRecoversFromKNodesAndIsOnlyAcceptedAsAFlag) {
  Cluster cluster({.spares = 0});
  cluster.put("object", 100000);
  cluster.await_health();
  cluster.kill(nodes({1, 2, 3, 4, 5, 6, 7}));
  lose_catalog(cluster);
  spit(cluster.files / "config", "force = true\n");
  const Words command = cluster.command_for("controller");
  EXPECT_TRUE(
      fails_with(run(with_json_errors(command + Words{"--config", cluster.files / "config"})),
                 ErrorKind::invalid, {"--force", "command line"}));
  EXPECT_TRUE(fails_with(run(with_json_errors(Words{"env", "MENDCAST_FORCE=true"} + command)),
                         ErrorKind::invalid, {"--force", "command line"}));

  cluster.start({"controller"}, {"--recover"});
  await_refused_put(cluster, {"4", "group 1", "6"});
  cluster.kill({"controller"});
  cluster.start({"controller"}, {"--recover", "--force"});
  cluster.await_recovery();
  cluster.add(7);
  cluster.await_state(nodes({1, 2, 3, 4, 5, 6, 7}), "down");
  cluster({"repair"});
  cluster.put("later", 1000);
  cluster.expect_intact(from(nodes({12, 13, 14, 15})));
}

// Two controllers compete for the same nodes. The parameter says how the second one got its
// catalog.
class RivalController : public testing::TestWithParam<std::string> {};

TEST_P(RivalController, AcceptsNoChangeUntilTheOldControllerIsFencedOut) {
  Cluster cluster({.code = small_code, .spares = 0, .controllers = 2});
  cluster.put("object", 1000);
  cluster.await_health();
  if (GetParam() == "Copied") {
    cluster.signal({"controller"}, SIGSTOP);
    std::filesystem::copy(cluster.data("controller"), cluster.data("controller2"));
    cluster.signal({"controller"}, SIGCONT);
  }
  cluster.start({"controller2"}, GetParam() == "Copied" ? Words() : Words{"--recover"});
  const auto restart_with = [&](const Words& names, const std::string& controller) {
    cluster.listed = {controller};
    cluster.kill(names);
    cluster.start(names);
  };

  restart_with(nodes({1, 2, 3}), "controller2");
  await_refused_put(cluster, {"3", "group 1", "6", "4"});
  restart_with(nodes({4}), "controller2");
  eventually("the second controller accepts writes",
             [&] { return cluster.attempt({"put", "/dev/null", "object"}).status == 0; });

  // The old controller's catalog is now stale, so it must refuse both changes and reads.
  restart_with(first_six, "controller");
  cluster.await_log("controller", "--recover");
  EXPECT_TRUE(fails_with(cluster.attempt({"rm", "object"}), ErrorKind::unavailable, {"--recover"}));
  EXPECT_TRUE(
      fails_with(cluster.attempt({"stat", "object"}), ErrorKind::unavailable, {"--recover"}));
}

INSTANTIATE_TEST_SUITE_P(Consistency, RivalController, testing::Values("Recovered", "Copied"),
                         [](const auto& how) { return how.param; });

TEST(Consistency, StatusAnswersWhileTheCatalogIsHalfRebuilt) {
  Cluster cluster({.code = small_code, .spares = 1, .faulty_disks = true});
  cluster.put("object", 1000);
  lose_catalog(cluster);
  cluster.start({"controller"}, {"--recover"});
  cluster.await_state({"node7"}, "spare");
  cluster.break_disks({"controller"}, "slow");  // so that each step can be observed
  eventually("the catalog is recovered", [&] {
    cluster({"status"});
    return !cluster.json({"status"})["groups"].empty();
  });
  cluster.restore_disks({"controller"});
  cluster.await_health();
  cluster.expect_intact();
}

TEST(Consistency, EmptyControllerDoesNotFormANewClusterFromOldSpares) {
  Cluster cluster({.code = small_code, .spares = 6});
  cluster.put("object", 1000);
  cluster.kill(first_six);
  lose_catalog(cluster);
  cluster.start({"controller"});
  await_refused_put(cluster, {"--recover"});
  cluster.start(first_six);
  cluster.kill({"controller"});
  cluster.start({"controller"}, {"--recover"});
  cluster.await_health();
  cluster.expect_intact();
}

TEST(Consistency, RetriedRequestSucceedsOnlyOnceTheOriginalIsDurable) {
  Cluster cluster({.code = small_code, .spares = 0, .bridged = true});
  const Gateway gateway(cluster);
  const auto call = [&](const std::string& path, const Words& flags) {
    return output_of(gateway.request(path, flags + Words{"--fail"}));
  };
  call("/bucket", {"--request", "PUT"});
  cluster.put("bucket/deleted", 10);
  const std::string id =
      split(split(call("/bucket/key?uploads=", {"--request", "POST"}), '>').rbegin()[2], '<')[0];
  call("/bucket/key?partNumber=1&uploadId=" + id, {"--request", "PUT", "--data", "part"});
  const auto delete_and_complete = [&] {
    const Words status = {"--output", "/dev/null", "--write-out", "%{http_code}"};
    Job removal(gateway.request("/bucket/deleted", status + Words{"--request", "DELETE"}));
    const std::string completed = output_of(gateway.request(
        "/bucket/key?uploadId=" + id,
        status + Words{"--data", fmt::format("<CompleteMultipartUpload><Part><PartNumber>1</"
                                             "PartNumber><ETag>{}</ETag></Part></"
                                             "CompleteMultipartUpload>",
                                             to_hex(md5("part")))}));
    return removal.finish().out + " " + completed;
  };

  // Block the controller's connections to the nodes. Heartbeats still arrive, but ledger updates do
  // not.
  for (const std::string& name : first_six) {
    network::filter_input(name,
                          fmt::format("ip saddr {} tcp dport {} drop", cluster.host("controller"),
                                      split(cluster.address(name), ':')[1]));
  }
  EXPECT_EQ(delete_and_complete(), "503 503");
  EXPECT_EQ(delete_and_complete(), "503 503");
  for (const std::string& name : first_six) network::filter_input(name, "");
  eventually("both succeed", [&] { return delete_and_complete() == "204 200"; });

  lose_catalog(cluster);
  cluster.start({"controller"}, {"--recover"});
  cluster.await_health();
  cluster.objects = {{"bucket/key", "part"}};
  cluster.expect_intact();
}

TEST(Consistency, OrphanShardsAreReportedAndDeletedOnlyOnRequest) {
  Cluster cluster({.code = small_code, .spares = 0});
  cluster.put("kept", 100000);
  cluster.kill({"node1"});
  // Plant an orphan shard, like one that a put leaves if the catalog is lost before it commits.
  const std::string kept = cluster.shard_of("kept", "node1");
  const std::string orphan = kept.substr(0, kept.rfind('/') + 1) + to_hex(random_id());
  spit(orphan, slurp(kept));
  cluster.start({"node1"});
  cluster.await_health();

  EXPECT_EQ(cluster.json({"scrub"})["orphan_shards"], 1);
  EXPECT_EQ(cluster.node("node1")["orphan_shards"], 1);
  EXPECT_THAT(cluster({"status"}), HasSubstr("mendcast delete-orphans"));
  EXPECT_EQ(cluster.shards("node1").size(), 2);
  EXPECT_THAT(cluster({"delete-orphans"}), Mentions({"1", "orphan"}));
  EXPECT_EQ(cluster.shards("node1"), Words{kept});
  EXPECT_EQ(cluster.node("node1")["orphan_shards"], 0);
  cluster.expect_intact(from(nodes({1, 2, 3})));
}

}  // namespace
}  // namespace mendcast
