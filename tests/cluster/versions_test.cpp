// Tests of concurrent access to one object name: conditional writes, and reads of a version that is
// overwritten or deleted meanwhile.
#include <csignal>

#include "common/base/crypto.h"
#include "mendcast/client.h"
#include "tests/support/gateway.h"
#include "tests/support/network.h"
#include "tests/support/power.h"

namespace mendcast {
namespace {

class Versions : public testing::Test {
 protected:
  // Reads an object and returns its contents. Calls `interruption` once, after the first stripe has
  // arrived.
  std::string get_interrupted_by(const std::string& name, std::function<void()> interruption) {
    std::string fetched;
    must(client.get(name, [&](std::span<const std::byte> part) {
      fetched.append(reinterpret_cast<const char*>(part.data()), part.size());
      if (interruption) std::exchange(interruption, nullptr)();
      return Result<>();
    }));
    return fetched;
  }

  std::string upload_in_parts(const std::string& name) {
    std::string bytes = seeded_bytes(17 * MiB, 1);
    spit(cluster.files / "large", bytes);
    const Gateway gateway(cluster);
    cluster.put("bucket/other", 0);
    output_of(gateway.client({"aws", "--endpoint-url", gateway.url(), "s3", "cp",
                              cluster.files / "large", "s3://" + name}));
    return bytes;
  }

  void await_writes(size_t count) const {
    eventually("the old version is deleted", [&] {
      return cluster.json({"status"})["objects"] == count &&
             cluster.shards("node6").size() == count;
    });
  }

  Cluster cluster{{.code = small_code}};
  Client client = must(Client::connect(cluster.controller_list(), cluster.files / "key"));
};

TEST_F(Versions, ReadSurvivesAnOverwriteAndThenTheLossOfItsNodes) {
  cluster.put("name", 64 * MiB);
  const std::string first = cluster.objects["name"];
  const Json shards = cluster.json({"stat", "name"})["shards"];
  const Words read_first = {shards[0]["node"], shards[1]["node"], shards[2]["node"]};
  EXPECT_TRUE(first == get_interrupted_by("name", [&] {
                cluster.put("name", 10);
                cluster.kill(read_first);
              }));
  cluster.start(read_first);
  await_writes(1);
  cluster.expect_intact();
}

TEST_F(Versions, MultipartReadSurvivesADeleteAndRecoveryDoesNotUndoTheDelete) {
  const std::string first = upload_in_parts("bucket/key");
  EXPECT_TRUE(first == get_interrupted_by("bucket/key", [&] {
                cluster({"rm", "bucket/key"});
                cluster.kill({"controller"});
                EXPECT_TRUE(fails_with(cluster.attempt({"get", "bucket/key", "-", "--nodes",
                                                        cluster.address("node1")}),
                                       ErrorKind::not_found, {"'bucket/key'"}));
                cluster.start({"controller"}, {"--recover"});
                cluster.await_health();
                cluster.expect_intact();
              }));
  await_writes(2);  // the bucket, and its other object
}

TEST_F(Versions, KilledReaderPinsItsVersionOnlyUntilItsLeaseExpires) {
  cluster.put("name", 4 * MiB);
  std::optional<Job> reader;
  reader.emplace(
      Words{"bash", "-c", "exec \"$@\" > >(head -c 1; exec tail --pid=$$ -f /dev/null)", "-"} +
      cluster.command({"get", "name", "-"}));
  eventually("the read has begun", [&] { return !reader->output_so_far().empty(); });
  cluster.remove("name");
  EXPECT_EQ(cluster.json({"status"})["objects"], 1);
  reader.reset();
  await_writes(0);
}

TEST_F(Versions, RemovalThatItsClientGaveUpOnIsNotApplied) {
  cluster.put("object", 100);
  must(client.stat("object"));  // This leaves a connection in the pool.
  cluster.signal({"controller"}, SIGSTOP);
  EXPECT_FALSE(client.remove("object"));
  cluster.signal({"controller"}, SIGCONT);
  eventually("the nodes have rejoined, and a later change has been applied",
             [&] { return cluster.attempt({"put", "/dev/null", "later"}).status == 0; });
  cluster.objects["later"] = "";
  cluster.expect_intact();
}

TEST(AbandonedRemoval, IsNotRetransmittedAfterItsClientHasGivenUp) {
  Cluster cluster({.code = small_code, .spares = 0, .bridged = true});
  cluster.put("object", 100);
  Client client = must(Client::connect(cluster.controller_list(), cluster.files / "key"));
  must(client.stat("object"));  // This leaves a connection in the pool.
  network::filter_input("controller", "ip saddr 10.77.0.1 drop");
  EXPECT_FALSE(client.remove("object"));
  EXPECT_EQ(output_of({"ss", "--tcp", "--no-header", "state", "fin-wait-1"}), "");
  network::filter_input("controller", "");
  cluster.expect_intact();
}

TEST_F(Versions, ModificationTimeComesFromTheControllersClock) {
  const auto modified = [&](const std::string& hours) {
    const Json put =
        Json::parse(output_of(with_fault("FAULT_CLOCK_HOURS=" + hours) +
                              cluster.command({"put", "/dev/null", "name", "--json"})));
    const Json stored = cluster.json({"stat", "name"})["modified"];
    EXPECT_EQ((put.is_array() ? put[0] : put)["modified"], stored);
    return stored;
  };
  const Json first = modified("48");
  EXPECT_LE(first, modified("-48"));
}

TEST_F(Versions, ConditionIsEvaluatedAtCommit) {
  const auto put_racing_another = [&](const Condition& condition) {
    size_t given = 0;
    return client.put_if(condition, "name", [&](std::span<std::byte> into) -> Result<size_t> {
      given += into.size();
      if (given < 2 * MiB) return into.size();
      cluster.put("name", 10);
      return 0;
    });
  };
  EXPECT_EQ(put_racing_another({.if_none_match = "*"}).error().kind, ErrorKind::condition_failed);
  const std::string tag = must(client.stat("name")).sha256;
  EXPECT_EQ(put_racing_another({.if_match = tag}).error().kind, ErrorKind::condition_failed);
  EXPECT_EQ(client.remove_if({.if_match = tag}, "name").error().kind, ErrorKind::condition_failed);
  cluster.expect_intact();
  await_writes(1);
  EXPECT_GE(must(put_racing_another({.if_match = "*"})).size, MiB);
  must(client.remove_if({.if_match = must(client.stat("name")).sha256}, "name"));
  await_writes(0);
}

TEST_F(Versions, CommandLineSupportsConditionalPuts) {
  const std::string file = cluster.files / "file";
  spit(file, "first");
  const std::string tag = cluster.json({"put", file, "name", "--if-none-match", "*"})["etag"];
  EXPECT_EQ(tag, to_hex(md5("first")));
  spit(file, "second");
  const Outcome refused = cluster.attempt({"put", file, "name", "--if-none-match", "*"});
  EXPECT_TRUE(fails_with(refused, ErrorKind::condition_failed));
  EXPECT_EQ(cluster.attempt({"put", file, "name", "--if-match", ""}).status, 2);
  EXPECT_EQ(cluster({"get", "name", "-"}), "first");
  cluster({"put", file, "name", "--if-match", tag});
  EXPECT_EQ(cluster({"get", "name", "-"}), "second");
}

}  // namespace
}  // namespace mendcast
