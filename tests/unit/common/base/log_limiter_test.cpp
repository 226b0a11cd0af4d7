// Tests of the limits on repeated log messages.
#include "common/base/log_limiter.h"

#include "tests/support/scratch.h"

namespace mendcast::log {
namespace {

class LogLimits : public testing::Test {
 protected:
  // Offers `count` messages, each with its own number in place of any "{}". Returns how many are
  // admitted.
  uint64_t offer(uint64_t count, const std::string& pattern) {
    uint64_t admitted = 0;
    for (uint64_t i = 0; i < count; ++i)
      admitted += limiter.admit(fmt::format(fmt::runtime(pattern), i), now) ? 1 : 0;
    return admitted;
  }

  std::vector<std::string> next_window() {
    now += LogLimiter::window;
    return limiter.close_windows(now);
  }

  LogLimiter limiter;
  Time now = Clock::now();
};

TEST_F(LogLimits, FloodGetsOneSummaryInEachWindowUntilItEnds) {
  EXPECT_EQ(offer(50, "node1 is unreachable"), LogLimiter::max_repeats);
  EXPECT_TRUE(limiter.close_windows(now + LogLimiter::window / 2).empty());
  const std::vector<std::string> summaries = next_window();
  ASSERT_EQ(summaries.size(), 1);
  EXPECT_THAT(summaries[0], Mentions({"45", "node1 is unreachable"}));

  EXPECT_EQ(offer(50, "node1 is unreachable"), 0);
  EXPECT_THAT(next_window().at(0), Mentions({"50"}));
  EXPECT_TRUE(next_window().empty());
  EXPECT_EQ(offer(1, "node1 is unreachable"), 1);
}

TEST_F(LogLimits, RequestIdsAndEphemeralPortsDoNotMakeAMessageNew) {
  EXPECT_EQ(offer(50, "request {:016X}, GetObject failed"), LogLimiter::max_repeats);
  EXPECT_EQ(offer(50, "rejected 10.0.0.1:4{:04}: wrong key"), LogLimiter::max_repeats);
}

TEST_F(LogLimits, MessagesAboutManyObjectsAreCappedTogether) {
  for (const char* pattern :
       {"node1's shard of 'my photo{}' is damaged", "GET /bucket/key{}: failed",
        "stripe {} failed its check", "no answer for 0.{}s"})
    EXPECT_EQ(offer(1000, pattern), LogLimiter::max_similar) << pattern;
  EXPECT_EQ(offer(1, "node2's shard of 'photo' is damaged"), 1);
  EXPECT_EQ(next_window().size(), 4);
}

TEST_F(LogLimits, RepeatsDoNotHideASimilarMessage) {
  offer(1000, "group 1 is stuck");
  EXPECT_EQ(offer(1, "group 2 is stuck"), 1);
}

TEST_F(LogLimits, EveryNodeOfTheLargestClusterIsReported) {
  for (const char* pattern :
       {"node{} has failed", "store-{:05} has failed", "10.0.1.{}:7401 is down"})
    EXPECT_EQ(offer(limits::max_nodes, pattern), limits::max_nodes) << pattern;
}

TEST_F(LogLimits, EndlessVarietyIsBounded) {
  EXPECT_LT(offer(LogLimiter::max_counters, "key{} is unknown"), LogLimiter::max_counters);
  EXPECT_EQ(offer(1000, "user{} is unknown"), 0);
  EXPECT_EQ(next_window().size(), 1);
  EXPECT_EQ(offer(1, "node1 has joined"), 1);
}

TEST_F(LogLimits, OddMessagesAreAdmittedAndLongOnesAreCutInTheSummary) {
  for (const char* message : {"", "'", "an 'open quote", "/", "\xff\xfe 1."})
    EXPECT_EQ(offer(1, message), 1) << message;
  offer(10, std::string(10000, 'x'));
  EXPECT_LT(next_window().at(0).size(), 1000);
}

}  // namespace
}  // namespace mendcast::log
