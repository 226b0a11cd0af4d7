// Real daemons on networks that are partly connected, lossy or slow. The simulation in
// unit/controller/repair/radio_test.cpp covers the timing, and these tests cover the sockets and
// disks.
#include <filesystem>

#include "tests/radio/emulator.h"
#include "tests/support/network.h"

namespace mendcast {
namespace {

// A round of one large object is held up by a firewall rule once it has sent most of its data.
class Resumption : public testing::TestWithParam<std::string> {
 protected:
  ~Resumption() override { run({"nft", "delete table ip hold"}); }
};

TEST_P(Resumption, RestartKeepsTheStripesOfALargeObject) {
  constexpr size_t bytes = 96 * MiB;
  Cluster cluster({.flags = {"--repair-rate", "200Mbit"}});
  cluster.put("large", bytes);
  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  shell(R"(nft 'table ip hold { chain input { type filter hook input priority 0
                  udp length > 1000 quota over 55 mbytes drop; }; }')");
  cluster.attempt({"repair", "--timeout", "0s"});
  eventually("both newcomers have half of their shards", [&] {
    return std::ranges::all_of(nodes({12, 13}), [&](const std::string& name) {
      const Words drafts = files_under(cluster.data(name) + "/drafts");
      return drafts.size() == 1 && std::filesystem::file_size(drafts[0]) > bytes / 4 / 2;
    });
  });
  cluster.kill({GetParam()});
  const uint64_t sent_before = network::bytes_on_loopback();
  shell("nft flush table ip hold");
  cluster.start({GetParam()});
  cluster.await_health(1);

  // Starting again would send 18/28 of the object. Half of an exact rebuild is less than that.
  EXPECT_LT(network::bytes_on_loopback() - sent_before, bytes * 16 / 28);
  EXPECT_EQ(cluster.json({"rounds"})[0]["data_bytes"], bytes);
  cluster.expect_intact(from(nodes({3, 4, 12, 13})));
  EXPECT_THAT(files_under(cluster.data("node12") + "/drafts"), testing::IsEmpty());
}

INSTANTIATE_TEST_SUITE_P(Radio, Resumption, testing::Values("node12", "node5", "controller"),
                         [](const auto& each) { return each.param; });

TEST(Radio, HelpersRelayToNewcomersThatHearOnlyOneOfThem) {
  Cluster cluster({.code = small_code, .bridged = true});
  cluster.put("object", 2 * MiB);
  for (const std::string& name : nodes({7, 8}))
    network::filter_input(name, "ip saddr { 10.77.0.14, 10.77.0.15, 10.77.0.16 } drop");
  cluster.replace(nodes({1, 2}));
  EXPECT_EQ(cluster.json({"rounds"}).size(), 1);
  cluster.expect_intact(from(nodes({3, 7, 8})));
}

TEST(Radio, LossyMulticastIsGivenUpAndTheRoundSaysWhy) {
  Cluster cluster({.bridged = true});
  cluster.put("object", 16 * MiB);
  for (const std::string& name : nodes({12, 13}))
    network::filter_input(name, "ip daddr 224.0.0.0/4 numgen random mod 100 < 60 drop");
  cluster.replace(nodes({1, 2}));
  const Json round = cluster.json({"rounds"})[0];
  EXPECT_EQ(round["multicast_failed"], true);
  EXPECT_THAT(round["multicast_problem"].get<std::string>(), HasSubstr("multicast"));
  EXPECT_LT(round["wire_bytes"], 1.7 * round["bound_bytes"].get<double>());
  cluster.expect_intact(from(nodes({3, 4, 12, 13})));
}

TEST(Radio, RoundEndsDespiteLossAndDelayAndNoNodeIsCalledUnhealthy) {
  Cluster cluster({.code = small_code, .fail_after = "60s", .bridged = true});
  cluster.put("object", MiB);
  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  {
    const radio::Emulator emulator(cluster, {.delay = 25ms, .loss = 0.2}, 1);
    cluster.attempt({"repair", "--timeout", "0s"});
    cluster.await_round_done(1);
  }
  EXPECT_THAT(cluster.log("controller"), Not(HasSubstr("is unhealthy")));
  cluster.await_health(1);
  cluster.expect_intact(from(nodes({3, 7, 8})));
}

// The first group's newcomers hear nothing, so its survey cannot end.
TEST(Radio, GroupsStartTheirRoundsIndependently) {
  Cluster cluster({.code = small_code, .spares = 10, .bridged = true});
  cluster({"group", "add"});
  cluster.await_health();
  for (const std::string& name : nodes({3, 4, 5, 6}))
    network::filter_input(name, "ip saddr > 10.77.0.22 meta l4proto udp drop");
  cluster.kill(nodes({1, 2, 7, 8}));
  cluster.await_state(nodes({1, 2, 7, 8}), "down");
  cluster.attempt({"repair", "--timeout", "0s"});
  cluster.await_round_done(1);
  EXPECT_EQ(cluster.json({"rounds"})[0]["group"], 2);
  for (const std::string& name : nodes({3, 4, 5, 6})) network::filter_input(name, "");
  cluster.await_health(2);
}

}  // namespace
}  // namespace mendcast
