// Objects whose shards are records of a database, and have no files.
#include <sys/resource.h>

#include <csignal>
#include <list>

#include "common/base/text.h"
#include "common/kv/database.h"
#include "tests/support/cluster.h"

namespace mendcast {
namespace {

class SmallObjects : public testing::Test {
 protected:
  std::string make_tree(const std::string& folder, int count, size_t size) {
    for (int i = 0; i < count; ++i) {
      const std::string name = fmt::format("{}/{}", folder, i);
      spit(cluster.files / name, trees[name] = seeded_bytes(size, trees.size()));
    }
    return cluster.files / folder;
  }

  void expect_trees(const Words& flags = {}) const {
    const Scratch copy;
    cluster(Words{"get", "-r", "", copy.path()} + flags);
    for (const auto& [name, bytes] : trees) ASSERT_TRUE(slurp(copy / name) == bytes) << name;
  }

  // So that all is in the database's own file.
  std::string stop_for_database(const std::string& name) {
    cluster.signal({name}, SIGTERM);
    cluster.process(name).await_exit(60s);
    return cluster.data(name) + "/shards.db";
  }

  Cluster cluster{{.code = small_code, .spares = 3}};
  std::map<std::string, std::string> trees;
};

TEST_F(SmallObjects, HaveNoFilesAndAreRepairedDrainedAndReadWithNoController) {
  cluster({"put", "-r", make_tree("tree", 600, 4096)});
  cluster.replace(nodes({1, 2}));
  cluster({"drain", "node3"});
  eventually("the drained node is empty", [&] { return cluster.shards("node3").empty(); });
  Words addresses;
  for (const std::string& name : nodes({7, 8, 9})) {
    EXPECT_EQ(cluster.shards(name).size(), trees.size());
    EXPECT_THAT(files_under(cluster.data(name) + "/shards"), testing::IsEmpty());
    addresses.push_back(cluster.address(name));
  }
  cluster.await_health();
  cluster.kill({"controller"});
  expect_trees({"--nodes", join(addresses, ",")});
}

TEST_F(SmallObjects, RotInRowsDescriptorsOrFormsIsScrubbedOut) {
  cluster({"put", "-r", make_tree("tree", 30, 4096)});
  cluster.await_health();
  cluster.on_small_shards("node1",
                          "UPDATE shards SET rows = zeroblob(length(rows)) WHERE rowid <= 10");
  cluster.on_small_shards("node2", "UPDATE shards SET object = zeroblob(9) WHERE rowid <= 10");
  cluster.on_small_shards("node3", "UPDATE forms SET descriptor = zeroblob(9)");
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 10 + 10 + 30);
  expect_trees(from(nodes({1, 2, 3})));
}

// Four nodes of six are damaged, so that whole databases could not be spared.
TEST_F(SmallObjects, ADamagedPageCostsOnlyTheShardsInIt) {
  cluster({"put", "-r", make_tree("tree", 600, 2000)});
  cluster.await_health();
  for (size_t page = 20; const std::string& name : nodes({1, 2, 3, 4})) {
    const std::string path = stop_for_database(name);
    spit(path, slurp(path).replace((page += 20) * 4096, 4096, seeded_bytes(4096, 1)));
    cluster.start({name});
  }
  eventually("a scrub finds nothing more", [&] {
    const Outcome scrub = cluster.attempt({"scrub", "--json"});
    return scrub.status == 0 && Json::parse(scrub.out)["bad_shards"] == 0;
  });
  cluster.await_health();
  EXPECT_THAT(cluster.log("node1"), HasSubstr("could be read, and the others will be rebuilt"));
  expect_trees(from(nodes({1, 2, 3})));
}

TEST_F(SmallObjects, ADatabaseThatIsBeyondReadingIsRebuilt) {
  cluster({"put", "-r", make_tree("tree", 50, 2000)});
  cluster.await_health();
  spit(stop_for_database("node1"), seeded_bytes(50000, 1));
  cluster.start({"node1"});
  eventually("it is full again", [&] {
    return cluster.log("node1").find("will be rebuilt") != std::string::npos &&
           cluster.node("node1")["state"] == "active" && cluster.shards("node1").size() == 50;
  });
  cluster.await_health();
  expect_trees(from(nodes({1, 2, 3})));
}

TEST_F(SmallObjects, ASchemaThatHasRottedCostsNoShard) {
  cluster({"put", "-r", make_tree("tree", 50, 2000)});
  cluster.await_health();
  const std::string path = stop_for_database("node1");
  flip_bit(path, slurp(path).find("crc INTEGER"));
  cluster.start({"node1"});
  cluster.await_log("node1", "50 shards could be read");
}

TEST_F(SmallObjects, NoneIsAcknowledgedIntoADatabaseThatHasBeenDeleted) {
  cluster.put("before", 1000);
  for (const std::string& name : nodes({1, 2, 3}))
    shell("rm " + cluster.data(name) + "/shards.db*");
  EXPECT_EQ(cluster.attempt({"put", cluster.files / "upload", "after"}).status, 1);
  cluster.await_problem("node1", "restart the node");
}

TEST_F(SmallObjects, AnOperatorWhoReadsTheDatabaseHoldsUpNoDelete) {
  cluster({"put", "-r", make_tree("tree", 100, 30000)});
  cluster.await_health();
  cluster.kill(nodes({5, 6}));  // so that every delete needs node1
  const auto reader = must(kv::Database::open_to_read(cluster.data("node1") + "/shards.db"));
  must(reader->run("BEGIN"));
  ASSERT_EQ(must(reader->run("SELECT count(*) FROM shards")), 100);
  for (int i = 0; i < 20; ++i) cluster({"rm", fmt::format("tree/{}", i)});
  EXPECT_EQ(cluster.shards("node1").size(), 80);
}

TEST_F(SmallObjects, NoBatchNeedsADescriptorForEachShard) {
  for (const std::string& name : nodes({1, 2, 3, 4, 5, 6, 7, 8, 9})) {
    const rlimit few{200, 200};
    ASSERT_EQ(prlimit(cluster.process(name).pid, RLIMIT_NOFILE, &few, nullptr), 0);
  }
  cluster.wrappers["mendcast"] = {"prlimit", "--nofile=300"};
  std::list<Job> writers;
  for (const size_t size : {100, 60000})
    writers.emplace_back(
        cluster.command({"put", "-r", make_tree(std::to_string(size), 600, size)}));
  for (Job& writer : writers) EXPECT_EQ(writer.finish().status, 0) << writer.finish().err;
  cluster.replace(nodes({1, 2}));
  EXPECT_THAT(cluster.log("controller"), Not(HasSubstr("Too many open files")));
  expect_trees();
}

}  // namespace
}  // namespace mendcast
