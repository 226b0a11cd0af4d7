// Implements wait.h, by putting the current Task to sleep.
#include "common/base/error.h"
#include "common/io/task.h"
#include "common/io/wait.h"

namespace mendcast::io {

Cancellation::Cancellation(std::stop_token stop, Time deadline)
    : task_(Task::current()),
      previous_(std::exchange(task_.cancellation, this)),
      enclosing_(previous_),
      stop_(std::move(stop)),
      deadline_(deadline) {
  if (stop_.stop_possible()) on_stop_.emplace(stop_, [&task = task_] { task.wake(); });
}

Cancellation::Cancellation(std::nullptr_t)
    : task_(Task::current()), previous_(std::exchange(task_.cancellation, this)) {}

Cancellation::~Cancellation() { task_.cancellation = previous_; }

bool is_cancelled() { return Task::current().is_cancelled(); }

Time current_deadline() { return Task::current().deadline(); }

Error cancelled_error() {
  return fail(ErrorKind::unavailable, "the operation {}",
              Clock::now() >= current_deadline() ? "timed out" : "was cancelled");
}

void Event::set() {
  const std::lock_guard lock(mutex_);
  is_set_ = true;
  if (waiter_ != nullptr) waiter_->wake();
}

bool Event::take() {
  const std::lock_guard lock(mutex_);
  return std::exchange(is_set_, false);
}

bool Event::wait(Time deadline) {
  Task& task = Task::current();
  WaitSet set;
  set.add(*this).add(deadline);
  for (;;) {
    {
      const std::lock_guard lock(mutex_);
      const bool is_over = is_set_ || task.is_cancelled() || Clock::now() >= deadline;
      waiter_ = is_over ? nullptr : &task;
      if (is_over) return std::exchange(is_set_, false);
    }
    task.sleep(set);
  }
}

Watch::Watch(int fd) : fd_(fd) {}
Watch::~Watch() = default;

bool Watch::awaits_input() const {
  return registration_ && Task::current().runs_on(*registration_->reactor) &&
         registration_->slots->at(static_cast<size_t>(Direction::input)).is_armed;
}

WaitSet& WaitSet::add(Watch& watch, Direction direction) {
  watches_.emplace_back(&watch, direction);
  return *this;
}

WaitSet& WaitSet::add(Event& event) {
  events_.push_back(&event);
  return *this;
}

WaitSet& WaitSet::add(Time deadline) {
  deadline_ = std::min(deadline_, deadline);
  return *this;
}

bool WaitSet::wait() const {
  Task& task = Task::current();
  bool is_ready = task.is_cancelled();
  for (Event* event : events_) {
    const std::lock_guard lock(event->mutex_);
    event->waiter_ = &task;
    is_ready = is_ready || event->is_set_;
  }
  if (!is_ready) task.sleep(*this);
  for (Event* event : events_) {
    const std::lock_guard lock(event->mutex_);
    event->waiter_ = nullptr;
    event->is_set_ = false;
  }
  return !task.is_cancelled();
}

bool pause_for(std::stop_token stop, Duration duration) {
  const Cancellation scope(std::move(stop));
  Event().wait(Clock::now() + duration);
  return !is_cancelled();
}

void yield() { Task::current().yield(); }

}  // namespace mendcast::io
