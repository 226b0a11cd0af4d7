// Tests of the gateway with many concurrent S3 clients.
#include <csignal>

#include "common/base/text.h"
#include "tests/support/gateway.h"

namespace mendcast {
namespace {

class S3Concurrency : public testing::Test {
 protected:
  S3Concurrency() { output_of(gateway.request("/bucket", {"--fail", "--request", "PUT"})); }

  // Returns a curl command that sends requests over `clients` parallel connections, and prints each
  // response's HTTP status. `path` may contain a curl range, such as [1-100].
  Words in_parallel(const std::string& path, int clients, const Words& flags) const {
    return gateway.request(path, Words{"--parallel", "--parallel-immediate", "--parallel-max",
                                       std::to_string(clients), "--write-out", "%{http_code} "} +
                                     flags);
  }

  Words upload_of(size_t size) {
    const std::string path = cluster.files / std::to_string(size);
    spit(path, seeded_bytes(size, size));
    return {"--upload-file", path};
  }

  static std::string successes(int count) { return join(Words(count, "200 "), ""); }

  size_t connections() const {
    return split(output_of({"ss", "-Htn", "state", "established", "sport = :7490"}), '\n').size() -
           1;
  }

  // Returns the most pending shards that any node has. On a busy machine, a put may skip a node.
  size_t pending_shards() const {
    size_t most = 0;
    for (const std::string& node : nodes({1, 2, 3, 4, 5, 6}))
      most = std::max(most, files_under(cluster.data(node) + "/drafts").size());
    return most;
  }

  void expect_small_requests_served() {
    EXPECT_EQ(output_of(in_parallel("/bucket/small", 1, upload_of(10))), "200 ");
    EXPECT_EQ(output_of(gateway.request("/bucket/small")), seeded_bytes(10, 10));
    EXPECT_LT(threads_of(gateway.process()), 90);
  }

  Cluster cluster{{.code = small_code, .spares = 0}};
  Gateway gateway{cluster};
};

TEST_F(S3Concurrency, SmallPutsShareTicketsAndABadOneFailsAlone) {
  Job bad(in_parallel("/bucket/bad[1-100]", 4,
                      upload_of(500) + Words{"--header", "Content-MD5: AAAAAAAAAAAAAAAAAAAAAA=="}));
  EXPECT_EQ(output_of(in_parallel("/bucket/[100-399]", 16, upload_of(4096))), successes(300));
  EXPECT_THAT(bad.finish().out, Not(HasSubstr("200 ")));
  EXPECT_EQ(cluster.json({"ls"}).size(), 300);
  // A write id begins with a timestamp, which is nearly the same for all writes of one ticket.
  EXPECT_LT(
      cluster.on_small_shards("node1", "SELECT DISTINCT substr(write, 1, 6) FROM shards").size(),
      200);
  const Scratch copy;
  cluster({"get", "-r", "bucket", copy.path()});
  for (const std::string& path : files_under(copy.path()))
    ASSERT_TRUE(slurp(path) == seeded_bytes(4096, 4096)) << path;
}

TEST_F(S3Concurrency, SlowUploadsHoldNoThreadsAndAllComplete) {
  Job slow(
      in_parallel("/bucket/slow[1-200]", 200, upload_of(600000) + Words{"--limit-rate", "60k"}));
  eventually("the clients have connected", [&] { return connections() >= 200; });
  expect_small_requests_served();
  EXPECT_EQ(slow.finish().out, successes(200));
  cluster.await_health();
  const Scratch copy;
  cluster({"get", "-r", "bucket", copy.path()});
  for (int i = 1; i <= 200; ++i)
    ASSERT_TRUE(slurp(copy / fmt::format("slow{}", i)) == seeded_bytes(600000, 600000)) << i;
}

TEST_F(S3Concurrency, SlowDownloadsHoldNoThreads) {
  cluster.put("bucket/large", 32 * MiB);
  const Job slow(in_parallel("/bucket/large?x-id=[1-100]", 100,
                             {"--limit-rate", "10k", "--output", cluster.files / "copy#1"}));
  eventually("the clients have connected", [&] { return connections() >= 100; });
  expect_small_requests_served();
}

TEST_F(S3Concurrency, GatewayReservesFileDescriptorsForSmallRequests) {
  cluster.wrappers["gateway"] = {"prlimit", "--nofile=256"};
  const Gateway limited(cluster, Gateway::Scheme::http, {}, 7491);
  const Job slow(
      limited.request("/bucket/slow[1-60]",
                      upload_of(64 * MiB) + Words{"--limit-rate", "300k", "--parallel",
                                                  "--parallel-immediate", "--parallel-max", "60"}));
  eventually("the admitted uploads have pending shards", [&] { return pending_shards() == 12; });
  EXPECT_THAT(output_of(limited.request("/bucket/large", upload_of(1 * MiB))),
              HasSubstr("SlowDown"));
  limited.call("/bucket/empty", upload_of(0));
  limited.call("/bucket/small", upload_of(10));
  EXPECT_EQ(limited.call("/bucket/small"), seeded_bytes(10, 10));
}

TEST_F(S3Concurrency, StuckPutsDoNotBlockReads) {
  cluster.put("bucket/kept", 1000);
  cluster.signal(nodes({1, 2, 3}), SIGSTOP);
  const Job stuck(in_parallel("/bucket/[1-100]", 100, upload_of(100)));
  eventually("the clients have connected", [&] { return connections() >= 60; });
  EXPECT_EQ(output_of(gateway.request("/bucket/kept")), cluster.objects["bucket/kept"]);
  EXPECT_TRUE(stuck.process().is_running());
  cluster.signal(nodes({1, 2, 3}), SIGCONT);
}

TEST_F(S3Concurrency, UploadsThatOutlastAShutdownLeaveNothingBehind) {
  const Job slow(
      in_parallel("/bucket/slow[1-20]", 20, upload_of(64 * MiB) + Words{"--limit-rate", "300k"}));
  eventually("most uploads have pending shards", [&] { return pending_shards() > 10; });
  gateway.process().signal(SIGTERM);
  EXPECT_TRUE(gateway.process().await_exit(60s));
  eventually("the pending shards are deleted", [&] { return pending_shards() == 0; });
  EXPECT_EQ(cluster.json({"ls"}).size(), 0);
}

}  // namespace
}  // namespace mendcast
