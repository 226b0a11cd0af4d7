#include "common/io/task.h"

#include <boost/asio/post.hpp>
#include <poll.h>
#include <sys/eventfd.h>

namespace mendcast::io {
namespace {

// If the kernel has no room for another descriptor or registration, waits poll at this interval.
constexpr Duration fallback_poll_interval = 10ms;
constexpr Duration longest_sleep = 24h;

thread_local Task* running_coroutine = nullptr;

}  // namespace

// Creating a timer makes Asio open its file descriptors now, so that any failure happens here.
Reactor::Reactor() { const boost::asio::steady_timer timer(context); }

std::weak_ptr<Reactor>& Reactor::of_this_thread() {
  thread_local std::weak_ptr<Reactor> reactor;
  return reactor;
}

Task& Task::current() {
  if (running_coroutine != nullptr) return *running_coroutine;
  thread_local const auto of_thread = std::make_shared<Task>();
  return *of_thread;
}

void Task::start(std::shared_ptr<Reactor> reactor, std::unique_ptr<Fiber> fiber,
                 std::function<void()> body, std::function<void()> on_end) {
  reactor_ = std::move(reactor);
  fiber_ = std::move(fiber);
  fiber_->assign(std::move(body));
  on_end_ = std::move(on_end);
  ++reactor_->coroutines;
  boost::asio::post(reactor_->context, [this] { resume(); });
}

void Task::resume() {
  running_coroutine = this;
  const bool has_ended = fiber_->resume();
  running_coroutine = nullptr;
  if (!has_ended) return;
  timer_.reset();
  Fiber::give_back(std::move(fiber_));
  --reactor_->coroutines;
  std::exchange(on_end_, nullptr)();
}

bool Task::is_cancelled() const {
  for (const Cancellation* scope = cancellation; scope != nullptr; scope = scope->enclosing_) {
    if (scope->stop_.stop_requested() ||
        (scope->deadline_ != Time::max() && Clock::now() >= scope->deadline_))
      return true;
  }
  return false;
}

Time Task::deadline() const {
  Time earliest = Time::max();
  for (const Cancellation* scope = cancellation; scope != nullptr; scope = scope->enclosing_)
    earliest = std::min(earliest, scope->deadline_);
  return earliest;
}

void Task::wake() {
  const std::lock_guard lock(mutex_);
  is_woken_ = true;
  switch (std::exchange(state_, State::awake)) {
    case State::in_reactor:
      if (is_coroutine()) return boost::asio::post(reactor_->context, [this] { resume(); });
      return boost::asio::post(reactor_->context, [] {});
    case State::in_poll:
      if (wake_fd_) eventfd_write(wake_fd_.get(), 1);
      return;
    case State::on_condition:
      return woken_.notify_one();
    case State::awake:
      return;
  }
}

void Task::yield() {
  if (!is_coroutine()) return;
  boost::asio::post(reactor_->context, [this] { resume(); });
  fiber_->suspend();
}

// Returns false if the task has been woken already.
bool Task::fall_asleep(State state) {
  const std::lock_guard lock(mutex_);
  if (!is_woken_) state_ = state;
  return !is_woken_;
}

// A thread that has coroutines must run them while it sleeps. Any other thread sleeps in the
// cheapest way.
void Task::sleep(const WaitSet& set) {
  Time deadline = std::min(set.deadline_, Clock::now() + longest_sleep);
  bool may_be_woken = !set.events_.empty();
  for (const Cancellation* scope = cancellation; scope != nullptr; scope = scope->enclosing_) {
    deadline = std::min(deadline, scope->deadline_);
    may_be_woken = may_be_woken || scope->stop_.stop_possible();
  }
  if (!is_coroutine()) reactor_ = Reactor::of_this_thread().lock();
  if (reactor_ && reactor_->coroutines > 0) {
    sleep_in_reactor(set, deadline);
  } else if (!set.watches_.empty()) {
    sleep_in_poll(set, deadline, may_be_woken);
  } else if (fall_asleep(State::on_condition)) {
    std::unique_lock lock(mutex_);
    woken_.wait_until(lock, deadline, [&] { return is_woken_; });
  }
  const std::lock_guard lock(mutex_);
  state_ = State::awake;
  is_woken_ = false;
  if (!is_coroutine()) reactor_.reset();
}

// Returns false if the descriptor cannot be watched.
bool Task::arm(Watch& watch, Direction direction) {
  using Descriptor = boost::asio::posix::stream_descriptor;
  if (watch.fd_ < 0) return true;
  if (!watch.registration_ || watch.registration_->reactor != reactor_) {
    watch.registration_.reset();
    auto registration = std::make_unique<Watch::Registration>(reactor_);
    boost::system::error_code error;
    registration->descriptor.assign(watch.fd_, error);  // NOLINT(bugprone-unused-return-value)
    if (error) return false;
    watch.registration_ = std::move(registration);
  }
  const auto& slots = watch.registration_->slots;
  const std::shared_ptr<Watch::Registration::Slot> slot(slots,
                                                        &slots->at(static_cast<size_t>(direction)));
  slot->task = weak_from_this();
  if (std::exchange(slot->is_armed, true)) return true;
  watch.registration_->descriptor.async_wait(
      direction == Direction::input ? Descriptor::wait_read : Descriptor::wait_write,
      [slot](boost::system::error_code error) {
        slot->is_armed = false;
        if (const std::shared_ptr<Task> task = slot->task.lock(); task && !error) task->wake();
      });
  return true;
}

// A timer that is due earlier than needed is left running, because most waits end long before their
// deadlines.
void Task::sleep_in_reactor(const WaitSet& set, Time deadline) {
  for (const auto& [watch, direction] : set.watches_) {
    if (!arm(*watch, direction))
      deadline = std::min(deadline, Clock::now() + fallback_poll_interval);
  }
  if (!fall_asleep(State::in_reactor)) return;
  if (!is_coroutine()) {
    const auto is_woken = [&] {
      const std::lock_guard lock(mutex_);
      return is_woken_;
    };
    while (!is_woken() && Clock::now() < deadline) reactor_->context.run_one_until(deadline);
    if (!is_woken()) reactor_->context.poll();
    return;
  }
  if (deadline < timer_due_) {
    if (!timer_) timer_.emplace(reactor_->context);
    timer_->expires_at(timer_due_ = deadline);
    timer_->async_wait([weak = weak_from_this()](boost::system::error_code error) {
      const std::shared_ptr<Task> task = weak.lock();
      if (error || !task) return;
      task->timer_due_ = Time::max();
      task->wake();
    });
  }
  fiber_->suspend();
}

void Task::sleep_in_poll(const WaitSet& set, Time deadline, bool may_be_woken) {
  if (may_be_woken && !wake_fd_) wake_fd_ = Fd(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC));
  if (may_be_woken && !wake_fd_)
    deadline = std::min(deadline, Clock::now() + fallback_poll_interval);
  std::vector<pollfd> polled;
  polled.reserve(set.watches_.size() + 1);
  polled.push_back({wake_fd_.get(), POLLIN, 0});
  for (const auto& [watch, direction] : set.watches_)
    polled.push_back(
        {watch->fd_, static_cast<short>(direction == Direction::input ? POLLIN : POLLOUT), 0});
  if (!fall_asleep(State::in_poll)) return;
  const Duration left = std::max(deadline, Clock::now()) - Clock::now() + 1us;
  const timespec timeout{left / 1s, std::max(left % 1s, Duration()) / 1ns};
  ppoll(polled.data(), polled.size(), &timeout, nullptr);
  if (eventfd_t count = 0; polled[0].revents != 0) eventfd_read(wake_fd_.get(), &count);
}

}  // namespace mendcast::io
