// Tests of the time between a forced start and the return of the nodes that it left out, and of the
// merge of the two histories. unit/controller/history simulates the same rules.
#include <filesystem>

#include "tests/support/gateway.h"

namespace mendcast {
namespace {

// A put needs three of the six holders, so each half can acknowledge changes without the other.
class ForcedStart : public testing::Test {
 protected:
  // Makes changes that only the first half records. Then forces a recovery from the second half.
  void fork(const std::function<void()>& change) {
    cluster.kill(stale);
    cluster.await_state(stale, "down");
    change();
    cluster.kill(left_out);
    force_from(stale);
  }

  // Replaces the controller with one that has no catalog, and forces it to start from `holders`.
  void force_from(const Words& holders) {
    cluster.kill({"controller"});
    std::filesystem::remove_all(cluster.data("controller"));
    cluster.start(holders);
    cluster.start({"controller"}, {"--recover", "--force"});
    cluster.await_status("the group takes writes", [](const Json& status) {
      return !status["groups"].empty() && status["groups"][0]["writable"] == true;
    });
  }

  void merge(const Words& returning) {
    cluster.start(returning);
    await_activity("--recover");
    recover();
  }

  void recover() {
    cluster.kill({"controller"});
    cluster.start({"controller"}, {"--recover"});
    cluster.await_recovery();
  }

  void await_activity(const std::string& token) const {
    cluster.await_status("status mentions " + token, [&](const Json& status) {
      return status["activity"].get<std::string>().find(token) != std::string::npos;
    });
  }

  void await_one_healthy_group(int objects) const {
    cluster.await_status("only the current versions are left", [&](const Json& status) {
      return status["health"] == "healthy" && status["groups"].size() == 1 &&
             status["objects"] == objects;
    });
  }

  const Words left_out = nodes({1, 2, 3});
  const Words stale = nodes({4, 5, 6});
  Cluster cluster{{.code = "n=6,k=2,d=4,r=1", .spares = 6}};
};

TEST_F(ForcedStart, UploadThatBothHistoriesCompletedKeepsItsParts) {
  const Gateway gateway(cluster);
  gateway.call("/bucket", {"--request", "PUT"});
  const std::string upload = gateway.begin_upload("/bucket/key", {{1, "content"}});
  gateway.begin_upload("/bucket/open", {});
  const Words completion = gateway.completion(upload, {{1, "content"}});
  fork([&] { output_of(completion); });
  eventually("the completion is repeated", [&] { return run(completion).status == 0; });
  merge(left_out);
  await_one_healthy_group(4);  // the bucket, the open upload, the manifest and its part
  EXPECT_EQ(gateway.call("/bucket/key"), "content");
  EXPECT_THAT(gateway.call("/bucket?uploads="),
              testing::AllOf(HasSubstr("<Key>open</Key>"), Not(HasSubstr("<Key>key</Key>"))));
}

TEST_F(ForcedStart, DrainOfTheGroupKeepsTheChangesOfBothHistories) {
  for (const std::string name : {"moved", "removed before", "removed after"})
    cluster.put(name, 100);
  fork([&] {
    cluster.objects["late"] = seeded_bytes(100000, 1);
    spit(cluster.files / "late", cluster.objects["late"]);
    cluster({"put", cluster.files / "late", "late"});
    cluster.remove("removed before");
  });
  cluster.remove("removed after");
  cluster({"group", "add"});
  cluster({"group", "drain", "1"});
  merge(left_out);
  await_one_healthy_group(2);
  cluster.expect_intact();
}

// The drain moves the parts to the new group, and the merge brings back a manifest in the old one.
TEST_F(ForcedStart, DrainOfAnUploadThatTheOtherHistoryCompletedKeepsTheObject) {
  const Gateway gateway(cluster);
  gateway.call("/bucket", {"--request", "PUT"});
  const std::string upload = gateway.begin_upload("/bucket/key", {{1, "content"}});
  fork([&] { output_of(gateway.completion(upload, {{1, "content"}})); });
  cluster({"group", "add"});
  cluster({"group", "drain", "1"});
  merge(left_out);
  await_one_healthy_group(3);  // the bucket, the manifest and its part
  EXPECT_EQ(gateway.call("/bucket/key"), "content");
}

TEST_F(ForcedStart, TwoForcedStartsThatMissedEachOtherAreMerged) {
  const Words spares = nodes({7, 8, 9, 10, 11, 12});
  cluster.kill(spares);
  fork([] {});
  cluster({"put", "/dev/null", "first"});
  cluster.kill(stale);
  force_from(left_out + spares);
  cluster({"put", "/dev/null", "second"});
  cluster({"repair"});
  cluster.await_health();
  recover();
  cluster.await_health();  // This recovery had a quorum, so it has settled the second history.
  merge(stale);
  await_one_healthy_group(2);
  cluster.objects = {{"first", ""}, {"second", ""}};
  cluster.expect_intact();
}

TEST_F(ForcedStart, OnlyForgettingTheNodesAllowsTheirEvidenceToBeDeleted) {
  fork([&] { cluster({"put", "/dev/null", "late"}); });
  cluster({"repair"});
  cluster.await_health();
  for (const std::string& node : left_out) {
    await_activity(node);
    EXPECT_TRUE(fails_with(cluster.attempt({"delete-orphans"}), ErrorKind::conflict, {"forget"}));
    EXPECT_THAT(cluster({"forget", node}), Mentions({node, "given up"}));
  }
  cluster({"delete-orphans"});
}

TEST_F(ForcedStart, ForgottenGroupIsErasedAndItsNodesBecomeSpares) {
  const Words second_group = nodes({7, 8, 9, 10, 11, 12});
  cluster.put("first", MiB);
  cluster({"group", "add"});
  cluster.await_health();
  cluster({"put", "/dev/null", "second"});
  ASSERT_EQ(cluster.json({"stat", "second"})["group"], 2);
  cluster.kill(second_group + Words{"controller"});
  cluster.start({"controller"}, {"--recover", "--force"});
  await_activity("group forget");
  EXPECT_TRUE(
      fails_with(cluster.attempt({"group", "forget", "1"}), ErrorKind::conflict, {"drain"}));
  EXPECT_TRUE(fails_with(cluster.attempt({"group", "forget", "3"}), ErrorKind::not_found));

  cluster.start(second_group);
  await_activity("--recover");
  EXPECT_THAT(cluster({"group", "forget", "2"}), Mentions({"2", "given up"}));
  eventually("the group's shards are erased", [&] { return cluster.shards("node7").empty(); });
  eventually("its nodes form a new group",
             [&] { return cluster.attempt({"group", "add"}).status == 0; });
  cluster.expect_intact();
}

}  // namespace
}  // namespace mendcast
