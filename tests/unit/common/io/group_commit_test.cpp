#include "common/io/group_commit.h"

#include <atomic>
#include <thread>

#include "tests/support/scratch.h"

namespace mendcast {
namespace {

TEST(GroupCommit, EachItemIsCommittedOnceAndWaitersShareACommit) {
  io::GroupCommit<int> group(4);
  std::array<int, 16> items{};
  size_t largest = 0;  // needs no lock, because commits run one at a time
  std::atomic<bool> has_shared = false;
  {
    std::vector<std::jthread> threads;
    threads.reserve(items.size());
    for (int& item : items) {
      threads.emplace_back([&] {
        for (int turn = 1; turn <= 100000 && (turn <= 100 || !has_shared); ++turn) {
          group.run(item, [&](const std::vector<int*>& taken) {
            for (int* one : taken) ++*one;
            largest = std::max(largest, taken.size());
            has_shared = largest == 4;
            std::this_thread::yield();
          });
          ASSERT_EQ(item, turn);
        }
      });
    }
  }
  EXPECT_EQ(largest, 4);
}

TEST(GroupCommit, WaiterBehindAStuckCommitCanTimeOut) {
  io::GroupCommit<int> group(4);
  int first = 0, second = 0;
  const auto count = [](const std::vector<int*>& taken) {
    for (int* one : taken) ++*one;
  };
  group.run(first, [&](const std::vector<int*>&) {
    std::jthread([&] { group.run(second, count, Clock::now() + 1ms); }).join();
  });
  group.run(first, count);
  EXPECT_EQ(first, 1);
  EXPECT_EQ(second, 0);
}

}  // namespace
}  // namespace mendcast
