#include "common/io/coroutine.h"

#include <algorithm>

#include "common/base/exceptions.h"
#include "common/base/log.h"
#include "common/io/task.h"

namespace mendcast::io {

EventLoop::EventLoop()
    : reactor_(std::make_shared<Reactor>()), thread_([this] {
        Reactor::of_this_thread() = reactor_;
        reactor_->context.run();
      }) {}

EventLoop::~EventLoop() { reactor_->context.stop(); }

EventLoops::EventLoops(size_t max_loops)
    : max_loops_(std::clamp<size_t>(std::thread::hardware_concurrency(), 1, max_loops)) {}

Result<EventLoop*> EventLoops::next() {
  const std::lock_guard lock(mutex_);
  if (loops_.size() < max_loops_) {
    const Result<> started = catch_exceptions([&] {
      loops_.push_back(std::make_unique<EventLoop>());
      return Result<>();
    });
    if (loops_.empty()) return started.error();
  }
  return loops_[turn_++ % loops_.size()].get();
}

struct Coroutine::State {
  const std::shared_ptr<Task> task = std::make_shared<Task>();
  std::stop_source stop;
  std::atomic<bool> has_ended = false;
  Event ended;
};

Result<Coroutine> Coroutine::start(std::function<void()> body, EventLoop* loop) {
  return catch_exceptions([&]() -> Result<Coroutine> {
    std::shared_ptr<Reactor> reactor =
        loop != nullptr ? loop->reactor_ : Reactor::of_this_thread().lock();
    if (!reactor) Reactor::of_this_thread() = reactor = std::make_shared<Reactor>();
    const auto state = std::make_shared<State>();
    auto run = [stop = state->stop.get_token(), work = std::move(body)] {
      const Cancellation scope(stop);
      const Result<> outcome = catch_exceptions([&] {
        work();
        return Result<>();
      });
      if (!outcome) log::error("{}", outcome.error().message);
    };
    state->task->start(std::move(reactor), Fiber::take(), std::move(run), [state] {
      state->has_ended = true;
      state->ended.set();
    });
    Coroutine coroutine;
    coroutine.state_ = state;
    return coroutine;
  });
}

Coroutine& Coroutine::operator=(Coroutine&& other) noexcept {
  cancel();
  join();
  state_ = std::move(other.state_);
  return *this;
}

Coroutine::~Coroutine() {
  cancel();
  join();
}

void Coroutine::cancel() const {
  if (state_) state_->stop.request_stop();
}

void Coroutine::join() const {
  if (has_ended()) return;
  const auto scope = Cancellation::suspend();
  state_->ended.wait();
}

bool Coroutine::has_ended() const { return !state_ || state_->has_ended; }

bool is_in_coroutine() { return Task::current().is_coroutine(); }

Result<> run_on_thread(const std::function<Result<>()>& work) {
  Result<> outcome;
  Event done;
  const std::jthread thread = TRY(start_thread([&] {
    outcome = catch_exceptions(work);
    done.set();
  }));
  const auto scope = Cancellation::suspend();
  done.wait();
  return outcome;
}

}  // namespace mendcast::io
