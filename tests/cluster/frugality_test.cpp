// What ranges, copies and small requests put on the network, as counted by the kernel.
#include <csignal>

#include "mendcast/client.h"
#include "tests/support/gateway.h"
#include "tests/support/network.h"

namespace mendcast {
namespace {

class Frugality : public testing::Test {
 protected:
  Frugality() { gateway.call("/bucket", {"--request", "PUT"}); }

  static uint64_t bytes_for(const std::function<void()>& work) {
    const uint64_t before = network::bytes_on_loopback();
    work();
    return network::bytes_on_loopback() - before;
  }
  void expect_range(const std::string& key, size_t first, size_t length) {
    EXPECT_TRUE(gateway.call("/bucket/" + key,
                             {"--range", fmt::format("{}-{}", first, first + length - 1)}) ==
                cluster.objects["bucket/" + key].substr(first, length))
        << first << " " << length;
  }
  void copy(const std::string& source, const std::string& key) {
    EXPECT_THAT(gateway.call("/bucket/" + key, {"--request", "PUT", "--header",
                                                "x-amz-copy-source: bucket/" + source}),
                HasSubstr("CopyObjectResult"));
    cluster.objects["bucket/" + key] = cluster.objects["bucket/" + source];
  }

  // A stripe has 9 packets, and each node has 3 rows of it.
  static constexpr size_t packet = limits::packet_bytes;
  static constexpr size_t stripe = 9 * packet;
  Cluster cluster{{.code = small_code}};
  Gateway gateway{cluster};
};

TEST_F(Frugality, RangeReadsOnlyItsRows) {
  constexpr size_t size = 20 * stripe + 1000;
  cluster.put("bucket/a", size);
  for (const size_t first :
       {size_t{0}, packet - 1, 3 * packet - 1, stripe - 1, 20 * stripe - 1, size - 2})
    expect_range("a", first, 2);
  expect_range("a", stripe - 5, 3 * stripe);
  expect_range("a", 1, size - 1);
  EXPECT_LT(bytes_for([&] {
              for (size_t i = 0; i < 10; ++i) expect_range("a", i * (stripe + packet), 4 * KiB);
            }),
            10 * stripe / 3);
}

TEST_F(Frugality, RangeIsDecodedIfItsNodeIsCorruptFrozenOrReplaced) {
  cluster.put("bucket/a", 4 * stripe);
  const auto expect_every_row = [&] {
    for (size_t row = 0; row < 9; ++row) expect_range("a", row * packet + 50, 100);
  };
  // The object's uncoded rows are on three adjacent nodes, so one of these has some.
  for (const std::string& name : nodes({1, 4})) flip_bit(cluster.shard_of("bucket/a", name), 100);
  expect_every_row();
  cluster.signal(nodes({2}), SIGSTOP);
  expect_every_row();
  cluster.signal(nodes({2}), SIGCONT);
  cluster({"scrub"});
  cluster.await_health();
  cluster.replace(nodes({2, 5}));
  expect_every_row();
}

TEST_F(Frugality, CopySendsNoDataAndOutlivesItsSource) {
  cluster.put("bucket/large", 16 * MiB + 1);
  cluster.put("bucket/small", 1000);
  EXPECT_LT(bytes_for([&] { copy("large", "large-copy"); }), MiB / 2);
  copy("small", "small-copy");
  cluster.remove("bucket/large");
  cluster.remove("bucket/small");
  EXPECT_EQ(cluster.json({"scrub"})["bad_shards"], 0);
  cluster.replace(nodes({1, 2}));
  copy("large-copy", "after-repair");
  cluster.await_health();
  cluster.expect_intact(from(nodes({6, 7, 8})));
}

TEST_F(Frugality, CopyOfAMultipartObjectSendsNoDataAndKeepsItsParts) {
  const std::vector<std::pair<int, std::string>> parts = {
      {1, seeded_bytes(5 * MiB, 1)}, {4, seeded_bytes(6 * MiB, 2)}, {5, "end"}};
  output_of(gateway.completion(gateway.begin_upload("/bucket/a", parts), parts));
  cluster.objects["bucket/a"] = parts[0].second + parts[1].second + parts[2].second;
  EXPECT_LT(bytes_for([&] { copy("a", "b"); }), MiB);
  EXPECT_EQ(cluster.json({"stat", "bucket/b"})["etag"], cluster.json({"stat", "bucket/a"})["etag"]);
  EXPECT_THAT(gateway.call("/bucket?uploads="), Not(HasSubstr("<Upload>")));
  cluster.remove("bucket/a");
  EXPECT_EQ(gateway.call("/bucket/b?partNumber=3"), "end");
  cluster.await_health();
  cluster.expect_intact(from(nodes({4, 5, 6})));
}

// Three good shards can be read, but are no write quorum.
TEST_F(Frugality, CopyNeverInheritsCorruption) {
  cluster.put("bucket/a", 4 * stripe);
  for (const std::string& name : nodes({4, 5, 6}))
    flip_bit(cluster.shard_of("bucket/a", name), 100);
  copy("a", "b");
  cluster.remove("bucket/a");
  cluster.await_health();
  cluster.expect_intact(from(nodes({4, 5, 6})));
}

TEST_F(Frugality, BusyGatewayNoticesThatItsBucketIsGone) {
  spit(cluster.files / "small", "x");
  gateway.call("/bucket/key[1-60]", {"--upload-file", cluster.files / "small"});
  gateway.call("/bucket/key[1-60]", {"--request", "DELETE"});
  gateway.call("/bucket", {"--request", "DELETE"});
  EXPECT_THAT(run(gateway.request("/bucket/late", {"--upload-file", cluster.files / "small"})).out,
              HasSubstr("NoSuchBucket"));
  cluster.expect_intact();
  for (const std::string& name : nodes({1, 6}))
    eventually("no shard is left", [&] { return cluster.shards(name).empty(); });
}

TEST(Library, TimeoutEndsACallThatWouldWaitForNodes) {
  Cluster cluster({.code = small_code});
  cluster.put("object", MiB);
  Client client = must(Client::connect("127.0.0.1:7500", cluster.files / "key"));
  const Sink discard = [](std::span<const std::byte>) { return Result<>(); };
  const Source nothing = [](std::span<std::byte>) { return Result<size_t>(0); };
  cluster.signal(nodes({1, 2, 3, 4}), SIGSTOP);
  client.set_timeout(200ms);
  EXPECT_TRUE(fails_with(client.get("object", discard), ErrorKind::unavailable, {"timed out"}));
  EXPECT_TRUE(fails_with(client.put("empty", nothing), ErrorKind::unavailable, {"timed out"}));
  cluster.signal(nodes({1, 2, 3, 4}), SIGCONT);
  client.set_timeout({});
  EXPECT_TRUE(succeeds(client.get("object", discard)));
}

}  // namespace
}  // namespace mendcast
