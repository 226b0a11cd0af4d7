#include "client/cluster/read_pace.h"

#include "tests/support/scratch.h"

namespace mendcast::client {
namespace {

class SlowNodeDetection : public testing::Test {
 protected:
  // Simulates reading `count` stripes. `waits` holds the time spent waiting for each node, by
  // address.
  void read_stripes(int count, const std::map<std::string, Duration>& waits) {
    for (; count > 0; --count) {
      for (const auto& [address, waited] : waits) {
        pb::Place place;
        place.set_address(address);
        for (const pb::Place& one : pace.record(place, 50000, waited, 3, now += waited))
          reported += one.address();
      }
    }
  }

  ReadPace pace;
  Time now;
  std::string reported;
};

TEST_F(SlowNodeDetection, NodeIsReportedOnceReadsAreFasterWithoutIt) {
  read_stripes(3, {{"a", 1ms}, {"b", 100ms}, {"c", 1ms}});
  EXPECT_GT(pace.penalty("b", now), 0);
  EXPECT_EQ(pace.penalty("a", now), 0);
  EXPECT_EQ(reported, "");
  read_stripes(40, {{"a", 1ms}, {"c", 1ms}, {"d", 1ms}});
  EXPECT_EQ(reported, "b");
  EXPECT_EQ(pace.penalty("b", now + 1min), 0);
}

TEST_F(SlowNodeDetection, NoNodeIsBlamedForTheReadersSlowLinkOrForOneDelay) {
  read_stripes(3, {{"a", 100ms}, {"b", 1ms}, {"c", 1ms}});
  read_stripes(30, {{"d", 33ms}, {"b", 0ms}, {"c", 0ms}});
  read_stripes(30, {{"b", 100ms}, {"c", 1ms}, {"d", 1ms}});
  EXPECT_EQ(reported, "");
  read_stripes(1, {{"e", 500ms}, {"f", 1ms}});
  EXPECT_EQ(pace.penalty("e", now), 0);
}

}  // namespace
}  // namespace mendcast::client
