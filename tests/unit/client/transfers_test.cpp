// Puts and gets on a simulated medium. Each test states what a kind of network may cost.
#include "tests/radio/transfers.h"

#include "client/put/put_machine.h"
#include "tests/support/scratch.h"

namespace mendcast::radio {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

const Conditions lan{.bits_per_second = 1e9};
const Conditions slow_medium{.bits_per_second = 1e6};
const Conditions bad_medium{.bits_per_second = 1e6, .delay = 150ms, .loss = 0.2};

// With headers and acknowledgements, a shard costs 1.07 times its size, and a put has 2.75 of them.
TEST(Transfers, SlowSharedMediumCarriesEachShardOnce) {
  for (const size_t bytes : {20 * KiB, MiB, 4 * MiB}) {
    const TransferOutcome put = simulate_put({bytes, slow_medium}, 1),
                          get = simulate_get({bytes, slow_medium}, 1);
    EXPECT_TRUE(put.has_succeeded && get.has_succeeded);
    EXPECT_THAT(put.stragglers, IsEmpty()) << bytes;
    EXPECT_THAT(get.stragglers, IsEmpty()) << bytes;
    if (bytes < MiB) continue;
    EXPECT_LT(put.cost, 3.1);
    EXPECT_LT(get.cost, 1.15);
  }
}

TEST(Transfers, LossAndDelayAloneMakeNoStraggler) {
  for (uint64_t seed = 0; seed < 20; ++seed) {
    const TransferOutcome put = simulate_put({MiB, bad_medium}, seed),
                          get = simulate_get({MiB, bad_medium}, seed);
    EXPECT_TRUE(put.has_succeeded && get.has_succeeded) << seed;
    EXPECT_THAT(put.stragglers, IsEmpty()) << seed;
    EXPECT_THAT(get.stragglers, IsEmpty()) << seed;
    EXPECT_LT(get.cost, 1.7) << seed;
  }
}

TEST(Transfers, NothingIsSentTwiceAfterTheClientHasBeenOutOfRange) {
  const TransferScenario scenario{2 * MiB, slow_medium, {}, {{client_host, 8s, 5s}}};
  const TransferOutcome put = simulate_put(scenario, 1), get = simulate_get(scenario, 1);
  EXPECT_TRUE(put.has_succeeded && get.has_succeeded);
  EXPECT_THAT(put.stragglers, IsEmpty());
  EXPECT_THAT(get.stragglers, IsEmpty());
  EXPECT_LT(get.cost, 1.25);
}

TEST(Transfers, MuchSlowerNodesAreLeftBehindSoon) {
  const TransferScenario scenario{16 * MiB, lan, {{0, 50e3}, {2, 50e3}}};
  for (const TransferOutcome& outcome : {simulate_put(scenario, 1), simulate_get(scenario, 1)}) {
    EXPECT_TRUE(outcome.has_succeeded);
    EXPECT_THAT(outcome.stragglers, ElementsAre(0, 2));
    EXPECT_LT(outcome.seconds, 4);
  }
}

TEST(Transfers, SomewhatSlowerNodeIsAwaited) {
  const TransferScenario scenario{16 * MiB, {.bits_per_second = 20e6}, {{0, 150e3}}};
  EXPECT_THAT(simulate_put(scenario, 1).stragglers, IsEmpty());
  EXPECT_THAT(simulate_get(scenario, 1).stragglers, IsEmpty());
}

TEST(Transfers, NodeThatLeavesInALongTransferDelaysItOnlyBriefly) {
  const TransferScenario whole{16 * MiB, {.bits_per_second = 20e6}};
  TransferScenario broken = whole;
  broken.fades = {{1, 4s, 1h}};
  for (const auto simulate : {simulate_put, simulate_get}) {
    const TransferOutcome outcome = simulate(broken, 1);
    EXPECT_TRUE(outcome.has_succeeded);
    EXPECT_THAT(outcome.stragglers, ElementsAre(1));
    EXPECT_LT(outcome.seconds, simulate(whole, 1).seconds + 4);
  }
}

TEST(Transfers, GetFindsTheOnlyFourNodesThatAnswer) {
  TransferScenario scenario{MiB, lan};
  for (int node = 0; node < 7; ++node) scenario.fades.push_back({node, {}, 1h});
  const TransferOutcome get = simulate_get(scenario, 1);
  EXPECT_TRUE(get.has_succeeded);
  EXPECT_LT(get.seconds, 1.5);
}

// The code has six nodes, of which three can be read from, and four are a write quorum.
class PutSteps : public testing::Test {
 protected:
  using Kind = client::PutMachine::Step::Kind;

  PutSteps() {
    machine.on_frame(KiB, false, now);
    for (auto& node : nodes) node.wanted = 1;
  }
  Kind next_after(Duration time) { return machine.next(nodes, false, now += time).kind; }
  void disconnect(int count) {
    std::fill_n(nodes.begin(), count, client::PutMachine::Node{std::nullopt, now});
  }

  Time now = Time(1h);
  std::vector<client::PutMachine::Node> nodes{6};
  client::PutMachine machine{must(parse_code("n=6,k=3,d=4,r=2")),
                             std::vector<client::PutMachine::Role>(6), now};
};

TEST_F(PutSteps, WaitsForALostQuorumForALimitedTime) {
  disconnect(2);
  EXPECT_EQ(next_after(1ms), Kind::proceed);
  disconnect(3);
  EXPECT_EQ(next_after(1s), Kind::wait);
  EXPECT_EQ(next_after(limits::put_quorum_timeout), Kind::fail);
}

TEST_F(PutSteps, FailsAtOnceIfTheQuorumCannotComeBack) {
  disconnect(3);
  for (int node = 0; node < 3; ++node) nodes[node].has_ended = true;
  EXPECT_EQ(next_after(1ms), Kind::fail);
}

TEST_F(PutSteps, NodeThatTheQuorumNeedsIsCaughtUpHoweverSlowItIs) {
  disconnect(3);
  nodes[0] = {.wanted = 0};
  EXPECT_EQ(next_after(1ms), Kind::catch_up);
  nodes[0].has_space = false;
  for (auto& node : nodes) node.is_idle = true;
  for (int i = 0; i < 100; ++i) ASSERT_EQ(next_after(100ms), Kind::wait);
  nodes[0] = {.wanted = 1};
  EXPECT_EQ(next_after(1ms), Kind::proceed);
}

TEST_F(PutSteps, PauseOfTheWritersProcessIsNoNodesFault) {
  for (auto& node : nodes) node.is_idle = true;
  nodes[0] = {.wanted = 1, .has_space = false};
  EXPECT_EQ(next_after(1h), Kind::wait);
}

}  // namespace
}  // namespace mendcast::radio
