#include "controller/repair/straggler_detector.h"

#include "tests/support/scratch.h"

namespace mendcast::controller {
namespace {

// Returns the stragglers that are detected after `seconds`. In each second, source "a" makes the
// progress `first`, and two other sources each make the progress `others`.
std::set<Id> stragglers_after(int seconds, StragglerDetector::Sent first,
                              StragglerDetector::Sent others) {
  StragglerDetector watch;
  std::set<Id> found;
  for (int i = 1; i <= seconds; ++i) {
    const StragglerDetector::Sent rest{i * others.delivered_bytes, i * others.busy};
    found = watch.update(
        {{"a", {i * first.delivered_bytes, i * first.busy}}, {"b", rest}, {"c", rest}}, 1s);
  }
  return found;
}

TEST(StragglerDetector, ReportsAStragglerAfterThreeSlowIntervals) {
  EXPECT_THAT(stragglers_after(2, {100, 1s}, {100, 10ms}), testing::IsEmpty());
  EXPECT_THAT(stragglers_after(3, {100, 1s}, {100, 10ms}), testing::ElementsAre("a"));
}

TEST(StragglerDetector, ReportsAStragglerWhoseDeliveriesAreSecondsApart) {
  StragglerDetector watch;
  for (int i = 1; i <= 8; ++i) {
    const StragglerDetector::Sent rest{1000, i * 1ms};
    EXPECT_EQ(watch.update({{"a", {uint64_t(i / 8), i * 1s}}, {"b", rest}, {"c", rest}}, 1s).size(),
              i / 8);
  }
}

TEST(StragglerDetector, IgnoresSharedSlownessAndSilentSources) {
  EXPECT_THAT(stragglers_after(9, {100, 1s}, {100, 300ms}), testing::IsEmpty());
  EXPECT_THAT(stragglers_after(9, {100, 10ms}, {100, 1s}), testing::IsEmpty());
  EXPECT_THAT(stragglers_after(9, {0, 1s}, {100, 10ms}), testing::IsEmpty());
  EXPECT_THAT(stragglers_after(9, {100, 1s}, {}), testing::IsEmpty());
}

}  // namespace
}  // namespace mendcast::controller
