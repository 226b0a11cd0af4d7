// Tests of coroutines, and of the waits that they share with plain threads.
#include "common/io/coroutine.h"

#include <sys/eventfd.h>

#include "common/base/file.h"
#include "common/io/semaphore.h"
#include "tests/support/scratch.h"

namespace mendcast::io {
namespace {

TEST(Coroutines, OfAThreadRunWhileItWaits) {
  std::string order;
  Event first_ran;
  const Coroutine second = must(Coroutine::start([&] {
    first_ran.wait();
    order += "b";
  }));
  const Coroutine first = must(Coroutine::start([&] {
    order += "a";
    first_ran.set();
  }));
  EXPECT_EQ(order, "");
  second.join();
  EXPECT_EQ(order, "ab");
}

TEST(Coroutines, DestructorCancelsTheWaitAndLetsTheBodyEnd) {
  EventLoop loop;
  Event has_begun;
  std::optional<bool> was_woken;
  {
    const Coroutine waiting = must(Coroutine::start(
        [&] {
          has_begun.set();
          was_woken = Event().wait();
        },
        &loop));
    has_begun.wait();
  }
  EXPECT_EQ(was_woken, false);
}

TEST(Coroutines, DescriptorWakesAThreadAndThenCoroutinesOfTwoLoops) {
  const Fd counter(eventfd(0, EFD_NONBLOCK));
  std::array<EventLoop, 2> loops;
  Watch watch(counter.get());
  int wake_ups = 0;
  const auto await_counter = [&] {
    const std::jthread writer([&] { eventfd_write(counter.get(), 1); });
    for (eventfd_t count = 0; eventfd_read(counter.get(), &count) != 0;)
      ASSERT_TRUE(WaitSet().add(watch, Direction::input).wait());
    ++wake_ups;
  };
  await_counter();
  for (EventLoop& loop : loops) must(Coroutine::start(await_counter, &loop)).join();
  EXPECT_EQ(wake_ups, 3);
}

TEST(Coroutines, CancellationsNestAndCanBeSuspended) {
  const std::stop_source stop;
  const Cancellation outer(stop.get_token());
  {
    const Cancellation expired({}, Clock::now());
    EXPECT_FALSE(pause_for({}, 1h));
  }
  EXPECT_FALSE(is_cancelled());
  const std::jthread stopper([&] { stop.request_stop(); });
  const Cancellation inner({}, Clock::now() + 1h);
  EXPECT_FALSE(pause_for({}, 1h));
  const auto shield = Cancellation::suspend();
  EXPECT_TRUE(pause_for({}, 1us));
}

TEST(Coroutines, SemaphoreAdmitsOnlyItsPermits) {
  Semaphore semaphore(2);
  std::array<EventLoop, 2> loops;
  std::atomic<int> inside = 0, excesses = 0;
  const auto work = [&] {
    for (int i = 0; i < 100; ++i) {
      const std::shared_ptr<void> permit = semaphore.acquire(Time::max());
      excesses += ++inside > 2 || !permit ? 1 : 0;
      yield();
      --inside;
    }
  };
  std::vector<Coroutine> workers;
  while (workers.size() < 8)
    workers.push_back(must(Coroutine::start(work, &loops.at(workers.size() % 2))));
  for (const Coroutine& worker : workers) worker.join();
  EXPECT_EQ(excesses, 0);
  const auto first = semaphore.acquire(Time()), second = semaphore.acquire(Time());
  EXPECT_TRUE(first && second);
  EXPECT_FALSE(semaphore.acquire(Time()));
}

}  // namespace
}  // namespace mendcast::io
