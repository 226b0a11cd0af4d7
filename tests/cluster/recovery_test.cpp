// Tests of recovering a lost catalog, of damaged or replaced node directories, and of data written
// by earlier releases.
#include <sqlite3.h>

#include <filesystem>

#include "common/base/text.h"
#include "tests/support/gateway.h"
#include "tests/support/purge.h"

namespace mendcast {
namespace {

namespace fs = std::filesystem;

// Changes the cluster in several ways. node3 is down for the overwrite and the delete.
void repair_overwrite_and_delete(Cluster& cluster) {
  cluster.put("kept", 400000);
  cluster.put("changed", 1000);
  cluster.put("removed", 1000);
  cluster.replace(nodes({1, 2}));
  cluster.kill({"node3"});
  cluster.put("changed", 2000);
  cluster.remove("removed");
}

// Checks that a controller with a stale catalog refuses changes, and that the cluster works
// normally after --recover.
void expect_refusal_then_recovery(Cluster& cluster) {
  const Words shards = cluster.shards("node4");
  cluster.start({"controller"});
  cluster.await_log("controller", "--recover");
  EXPECT_EQ(cluster.health(), "unavailable");
  EXPECT_TRUE(fails_with(cluster.attempt({"rm", "kept"}), ErrorKind::unavailable, {"--recover"}));
  EXPECT_EQ(cluster.shards("node4"), shards);

  cluster.kill({"controller"});
  cluster.start({"node3"});
  cluster.start({"controller"}, {"--recover"});
  cluster.await_health();
  cluster.expect_intact();
  cluster.expect_intact(from(nodes({3, 7, 8})));

  cluster.put("later", 3000);
  cluster.kill({"controller"});
  cluster.start({"controller", "node1", "node2"});
  cluster.await_health();
  cluster.await_state(nodes({1, 2}), "spare");
  cluster.replace(nodes({4, 5}));
  cluster.expect_intact(from(nodes({1, 2, 3})));
}

TEST(Recovery, EmptyCatalogRefusesChangesAndIsRebuiltFromTheNodes) {
  Cluster cluster({.code = small_code});
  repair_overwrite_and_delete(cluster);
  cluster.kill({"controller"});
  fs::remove_all(cluster.data("controller"));
  expect_refusal_then_recovery(cluster);
}

TEST(Recovery, OldBackupRefusesChangesAndDeletedObjectsStayDeleted) {
  Cluster cluster({.code = small_code});
  cluster.put("removed", 500);
  fs::copy(cluster.data("controller"), cluster.files / "backup");
  repair_overwrite_and_delete(cluster);
  cluster.kill({"controller"});
  fs::remove_all(cluster.data("controller"));
  fs::rename(cluster.files / "backup", cluster.data("controller"));
  expect_refusal_then_recovery(cluster);
}

TEST(Recovery, WaitsForAReadQuorumOfNodes) {
  Cluster cluster({.code = small_code, .spares = 0});
  cluster.put("removed", 1000);
  cluster.kill(nodes({1, 2}));
  cluster.remove("removed");
  cluster.put("added", 1000);
  cluster.kill(cluster.running());
  spit(cluster.data("controller") + "/catalog.db", seeded_bytes(8192, 1));
  fs::remove(cluster.data("controller") + "/catalog.db-wal");
  EXPECT_TRUE(fails_with(run(with_json_errors(cluster.command_for("controller"))),
                         ErrorKind::corrupt, {"--recover"}));

  cluster.start({"controller"}, {"--recover"});
  cluster.start(nodes({1, 2}));
  // The error reports that 2 nodes of group 1 have answered, and that 3 are needed.
  eventually("the error says how many nodes are needed", [&] {
    return fails_with(cluster.attempt({"ls"}), ErrorKind::unavailable, {"2", "group 1", "3"});
  });
  cluster.start({"node3"});
  cluster.await_recovery();
  cluster.start(nodes({4, 5, 6}));
  cluster.await_health();
  cluster.expect_intact();
}

TEST(Recovery, CatalogRebuiltOnlyFromReplacedNodesRefusesChangesAndIsRebuiltAgain) {
  Cluster cluster({.code = small_code, .spares = 3});
  cluster.put("removed", 1000);
  cluster.replace(nodes({1, 2, 3}));
  cluster.remove("removed");
  cluster.put("added", 1000);
  cluster.kill(cluster.running());
  cluster.start({"controller"}, {"--recover"});
  cluster.start(nodes({1, 2, 3}));
  cluster.await_recovery();
  // Only 3 of group 1's 6 nodes have answered, and a change needs a fencing quorum of 4.
  EXPECT_TRUE(fails_with(cluster.attempt({"rm", "removed"}), ErrorKind::unavailable,
                         {"3", "group 1", "6", "4"}));
  cluster.start(nodes({4, 5, 6, 7, 8, 9}));
  cluster.await_log_line("controller", {"restarting", "recovery"});
  cluster.await_health();
  cluster.expect_intact();
}

// Purges the tombstones in a stopped controller's catalog, as if every node had replicated them and
// two hours had passed.
void purge_tombstones(const std::string& data) {
  PurgeRig rig(data + "/catalog.db", {});
  const controller::Snapshot state = rig.catalog->state();
  for (const Id& node : state->groups.at(1).layout.followers()) rig.catch_up(node);
  for (int hour = 0; hour < 2; ++hour) must(rig.purger.sweep(limits::min_tombstone_age));
  ASSERT_GT(rig.catalog->state()->groups.at(1).record.purged_through(), 0);
}

TEST(Recovery, ForgottenNodeCannotResurrectAnObjectWhoseTombstoneWasPurged) {
  Cluster cluster({.code = small_code, .spares = 1});
  cluster.put("removed", 1000);
  cluster.replace({"node1"});
  cluster({"forget", "node1"});
  cluster.remove("removed");
  cluster.kill({"controller"});
  purge_tombstones(cluster.data("controller"));
  cluster.start({"controller"});
  cluster.await_health();
  cluster.put("added", 1000);

  cluster.kill({"controller"});
  cluster.start({"node1"});
  cluster.start({"controller"}, {"--recover"});
  cluster.await_health();
  cluster.expect_intact();
}

TEST(NodeData, NodeWithACorruptLedgerStopsAndGetsANewReplicaOnRestart) {
  Cluster cluster({.code = small_code});
  cluster.put("before", 1000);
  sqlite3* ledger = nullptr;
  sqlite3_open((cluster.data("node1") + "/ledger.db").c_str(), &ledger);
  sqlite3_busy_timeout(ledger, 10000);
  EXPECT_EQ(sqlite3_exec(ledger, "UPDATE entries SET crc = crc + 1", nullptr, nullptr, nullptr),
            SQLITE_OK);
  sqlite3_close(ledger);
  cluster.put("after", 1000);
  cluster.await_log_line("node1", {"ledger.db", "node"});

  cluster.kill({"node1"});
  cluster.start({"node1"});
  cluster.await_log("node1", "aside");
  cluster.await_health();
  cluster.expect_intact(from(nodes({1, 2, 3})));
}

TEST(NodeData, NodeKeepsItsSlotAfterChangingAddressOrLosingItsShardsOrLedger) {
  Cluster cluster({.code = small_code});
  cluster.put("object", 200000);
  cluster.kill(nodes({1, 2, 3}));
  fs::remove_all(cluster.data("node2") + "/shards");
  spit(cluster.data("node3") + "/ledger.db", seeded_bytes(8192, 1));
  fs::remove(cluster.data("node3") + "/ledger.db-wal");
  const Job moved({"mendcast-node", "--controller", cluster.address("controller"), "--listen",
                   "0.0.0.0:0", "--data", cluster.data("node1"), "--key-file",
                   cluster.files / "key"});
  cluster.start(nodes({2, 3}));
  cluster.await_health();
  cluster.expect_intact(from(nodes({1, 2, 3})));
  EXPECT_NE(cluster.node("node1")["address"], cluster.address("node1"));
}

TEST(NodeData, NewDiskMakesANewNodeAndACopiedDiskIsRefused) {
  Cluster cluster({.code = small_code, .spares = 0});
  cluster.put("object", 200000);
  fs::copy(cluster.data("node2"), cluster.data("duplicate"), fs::copy_options::recursive);
  EXPECT_TRUE(fails_with(run(with_json_errors(cluster.command_for("duplicate"))),
                         ErrorKind::conflict, {"node2", "--data"}));

  fs::rename(cluster.data("node1"), cluster.files / "pulled");
  cluster.await_log_line("node1", {cluster.data("node1"), "mount"});
  cluster.await_state({"node1"}, "down");
  cluster.kill({"node1"});
  cluster.start({"node1"});
  cluster.await_state({"node1"}, "spare");
  cluster({"repair"});
  cluster.expect_intact(from(nodes({1, 2, 3})));
}

// Opens a cluster that an earlier release wrote. The parameter is the format version. The archives
// are never regenerated, and docs/formats.md lists their contents.
class Fixture : public testing::TestWithParam<int> {};

TEST_P(Fixture, OpensWithAllItsDataAndCanBeRepaired) {
  Cluster cluster({.code = "n=4,k=2,d=2,r=2", .by_hand = true});
  output_of({"tar", "-xzf",
             fmt::format("{}/tests/fixtures/format-{}.tar.gz", SOURCE_DIRECTORY, GetParam()), "-C",
             cluster.files.path()});
  cluster.start(Words{"controller"} + nodes({1, 2, 3, 4, 5, 6}));
  cluster.await_health(1);
  cluster.await_state(nodes({1, 2}), "spare");
  const auto expect_contents = [&](const Words& readers) {
    const Scratch copy;
    cluster(Words{"get", "-r", "", copy.path()} + from(readers));
    EXPECT_EQ(run({"diff", "-r", cluster.files / "contents", copy.path()}).status, 0);
  };
  expect_contents(nodes({5, 6}));
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
  EXPECT_THAT(cluster.log("controller"), Not(HasSubstr("is missing")));
  cluster.replace(nodes({3, 4}));
  expect_contents(nodes({1, 2}));
}

INSTANTIATE_TEST_SUITE_P(Formats, Fixture, testing::Values(1, 2, 3));

// This archive holds S3 objects, CORS rules and an open upload that a group drain has moved.
TEST(MovedFixture, KeepsAllS3DataBeforeAndAfterARecovery) {
  Cluster cluster({.code = "n=4,k=2,d=2,r=2", .by_hand = true});
  output_of({"tar", "-xzf", std::string(SOURCE_DIRECTORY) + "/tests/fixtures/format-3-moved.tar.gz",
             "-C", cluster.files.path()});
  cluster.start(nodes({1, 2, 3, 4, 5, 6, 7, 8}));
  const Gateway gateway(cluster);
  cluster.objects = {{"bucket/parts", "one part"}, {"bucket/tagged", "content"}};
  for (const Words& flags : {Words(), Words{"--recover"}}) {
    cluster.start({"controller"}, flags);
    cluster.await_health();
    cluster.await_state(nodes({1, 2, 3, 4}), "spare");
    cluster.expect_intact();
    EXPECT_THAT(gateway.call("/bucket/tagged", {"--head"}), HasSubstr("x-amz-meta-kind: sample"));
    EXPECT_THAT(gateway.call("/bucket/tagged?tagging="), HasSubstr("<Value>amended</Value>"));
    EXPECT_THAT(gateway.call("/bucket?cors="), HasSubstr("https://app.example.com"));
    const std::string uploads = gateway.call("/bucket?uploads=");
    const std::string id = split(uploads.substr(uploads.find("<UploadId>") + 10), '<')[0];
    EXPECT_THAT(gateway.call("/bucket/open?uploadId=" + id), HasSubstr("<Size>8</Size>"));
    EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
    cluster.kill({"controller"});
  }
}

TEST(ProtectedFixture, KeepsItsVersionsLocksAndSettingsBeforeAndAfterARecovery) {
  Cluster cluster({.code = "n=4,k=2,d=2,r=2", .by_hand = true});
  output_of({"tar", "-xzf",
             std::string(SOURCE_DIRECTORY) + "/tests/fixtures/format-3-protected.tar.gz", "-C",
             cluster.files.path()});
  cluster.start(nodes({1, 2, 3, 4}));
  const Gateway gateway(cluster, Gateway::Scheme::http, cluster.data_key());
  for (const Words& flags : {Words(), Words{"--recover"}}) {
    cluster.start({"controller"}, flags);
    cluster.await_health();
    const Words ids = texts_of(gateway.call("/vault?versions="), "VersionId");
    ASSERT_EQ(ids.size(), 4);
    EXPECT_THAT(output_of(gateway.request("/vault/key", {"--head"})),
                HasSubstr("x-amz-version-id: " + ids[0]));
    EXPECT_EQ(gateway.call("/vault/key?versionId=" + ids[1]), "one part");
    EXPECT_EQ(gateway.call("/vault/key?versionId=" + ids[2]), std::string(20'000, 'x'));
    EXPECT_EQ(gateway.call("/vault/key?versionId=null"), "plain");
    EXPECT_THAT(
        output_of(gateway.request("/vault/key?versionId=" + ids[2], {"--request", "DELETE"})),
        HasSubstr("2200-01-01"));
    for (const auto& [setting, expected] :
         std::map<std::string, std::string>{{"object-lock", "<Years>100<"},
                                            {"lifecycle", "<Prefix>logs/<"},
                                            {"tagging", "<Value>sample<"},
                                            {"policy", "vault/open/*"},
                                            {"publicAccessBlock", "<BlockPublicAcls>true<"}})
      EXPECT_THAT(gateway.call("/vault?" + setting + "="), HasSubstr(expected));
    EXPECT_EQ(cluster.json({"du", "vault"})[0]["quota_bytes"], 1'000'000);
    cluster.kill({"controller"});
  }
}

}  // namespace
}  // namespace mendcast
