// Small objects, whose shards are stored in a database instead of in files.
#include <sys/resource.h>

#include <csignal>
#include <list>

#include "common/base/file.h"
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

  // Waits until the objects can be read from these nodes alone, and checks their contents. The
  // controller must be down, so that no shard can be rebuilt before it is read.
  void expect_trees_without_repair(const Words& names) {
    ASSERT_FALSE(cluster.process("controller").is_running());
    Words addresses;
    for (const std::string& name : names) addresses.push_back(cluster.address(name));
    const Words flags = {"--nodes", join(addresses, ",")};
    eventually("the nodes serve every object", [&] {
      const Scratch copy;
      return cluster.attempt(Words{"get", "-r", "", copy.path()} + flags).status == 0;
    });
    expect_trees(flags);
  }

  uint64_t bytes_sent_for_rebuilds() const {
    const Json sent = cluster.json({"status"})["rebuild_bytes"];
    return sent["fill_in"].get<uint64_t>() + sent["rebuild"].get<uint64_t>();
  }

  // Stops a node cleanly, which checkpoints its database into one file, and returns that file's
  // path.
  std::string stop_for_database(const std::string& name) {
    cluster.signal({name}, SIGTERM);
    cluster.process(name).await_exit(60s);
    return cluster.data(name) + "/shards.db";
  }

  Cluster cluster{{.code = small_code, .spares = 3}};
  std::map<std::string, std::string> trees;
};

TEST_F(SmallObjects, UseNoFilesAndAreRepairedDrainedAndReadWithoutAController) {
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

TEST_F(SmallObjects, ScrubRepairsCorruptRowsAndDescriptors) {
  cluster({"put", "-r", make_tree("tree", 30, 4096)});
  cluster.await_health();
  cluster.on_small_shards("node1",
                          "UPDATE shards SET rows = zeroblob(length(rows)) WHERE rowid <= 10");
  cluster.on_small_shards("node2", "UPDATE shards SET object = zeroblob(9) WHERE rowid <= 10");
  cluster.on_small_shards("node3", "UPDATE forms SET descriptor = zeroblob(9)");
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 10 + 10 + 30);
  expect_trees(from(nodes({1, 2, 3})));
}

// Four of the six nodes are damaged, so the objects survive only if the intact pages are still
// used.
TEST_F(SmallObjects, DamagedPageCostsOnlyTheShardsInIt) {
  constexpr size_t objects = 600, object_bytes = 2000;
  cluster({"put", "-r", make_tree("tree", objects, object_bytes)});
  cluster.await_health();
  const uint64_t sent_before = bytes_sent_for_rebuilds();
  cluster.kill({"controller"});
  for (size_t page = 20; const std::string& name : nodes({1, 2, 3, 4})) {
    const std::string path = stop_for_database(name);
    spit(path, slurp(path).replace((page += 20) * 4096, 4096, seeded_bytes(4096, 1)));
    cluster.start({name});
  }
  expect_trees_without_repair(nodes({1, 2, 3, 4, 5, 6}));

  cluster.start({"controller"});
  cluster.await_state(nodes({1, 2, 3, 4}), "active");
  eventually("a scrub finds nothing more", [&] {
    const Outcome scrub = cluster.attempt({"scrub", "--json"});
    return scrub.status == 0 && Json::parse(scrub.out)["bad_shards"] == 0;
  });
  cluster.await_health();
  // Rebuilding even one whole database would send every object once.
  const uint64_t sent = bytes_sent_for_rebuilds() - sent_before;
  EXPECT_GT(sent, 0);
  EXPECT_LT(sent, objects * object_bytes);
  expect_trees(from(nodes({1, 2, 3})));
  expect_trees(from(nodes({2, 3, 4})));
}

TEST_F(SmallObjects, UnreadableDatabaseIsRebuilt) {
  cluster({"put", "-r", make_tree("tree", 50, 2000)});
  cluster.await_health();
  spit(stop_for_database("node1"), seeded_bytes(50000, 1));
  cluster.start({"node1"});
  eventually("the node has all its shards again", [&] {
    return cluster.log("node1").find("will be rebuilt") != std::string::npos &&
           cluster.node("node1")["state"] == "active" && cluster.node("node1")["shards"] == 50 &&
           cluster.shards("node1").size() == 50;
  });
  cluster.await_health();
  expect_trees(from(nodes({1, 2, 3})));
}

TEST_F(SmallObjects, CorruptSchemaCostsNoShard) {
  cluster({"put", "-r", make_tree("tree", 50, 2000)});
  cluster.await_health();
  cluster.kill({"controller"});
  const std::string path = stop_for_database("node1");
  flip_bit(path, slurp(path).find("crc INTEGER"));
  cluster.start({"node1"});
  expect_trees_without_repair(nodes({1, 2, 3}));  // With k = 3, this needs every shard of node1.
  EXPECT_TRUE(exists(path + ".damaged"));
}

TEST_F(SmallObjects, PutFailsIfTheDatabaseFilesHaveBeenDeleted) {
  cluster.put("before", 1000);
  for (const std::string& name : nodes({1, 2, 3}))
    shell("rm " + cluster.data(name) + "/shards.db*");
  EXPECT_EQ(cluster.attempt({"put", cluster.files / "upload", "after"}).status, 1);
  cluster.await_problem("node1", "disk", {"restart"});
}

TEST_F(SmallObjects, OutsideReaderOfTheDatabaseDoesNotBlockDeletes) {
  cluster({"put", "-r", make_tree("tree", 100, 30000)});
  cluster.await_health();
  cluster.kill(nodes({5, 6}));  // Every delete now needs node1 for its quorum.
  const auto reader = must(kv::Database::open_to_read(cluster.data("node1") + "/shards.db"));
  must(reader->run("BEGIN"));
  ASSERT_EQ(must(reader->run("SELECT count(*) FROM shards")), 100);
  for (int i = 0; i < 20; ++i) cluster({"rm", fmt::format("tree/{}", i)});
  EXPECT_EQ(cluster.shards("node1").size(), 80);
}

TEST_F(SmallObjects, BatchesDoNotNeedAFileDescriptorForEachShard) {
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
