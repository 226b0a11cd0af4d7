#include "common/io/background_task.h"

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/post.hpp>

#include <algorithm>
#include <atomic>
#include <mutex>
#include <thread>
#include <utility>

#include "common/base/exceptions.h"

namespace mendcast::io {
namespace {

// Asio's own thread_pool is not used, because its constructor hangs if only some of its threads can
// be started.
class BackgroundPool {
 public:
  // Queues `work`, after starting any threads that the pool still lacks. If it has none, runs
  // `work` on the calling thread.
  void run(const std::function<void()>& work) {
    if (start_threads() == 0) return work();
    boost::asio::post(context_, work);
  }

 private:
  unsigned start_threads() {
    const std::lock_guard lock(mutex_);
    for (; threads_ < wanted_threads_; ++threads_) {
      Result<std::jthread> thread = start_thread([this] { context_.run(); });
      if (!thread) break;
      thread->detach();
    }
    return threads_;
  }

  const unsigned wanted_threads_ = std::clamp(std::thread::hardware_concurrency(), 2U, 16U);
  boost::asio::io_context context_;
  boost::asio::executor_work_guard<boost::asio::io_context::executor_type> work_{
      context_.get_executor()};
  std::mutex mutex_;
  unsigned threads_ = 0;
};

}  // namespace

// A pool thread and `finish` may both try to run a job. The first runs it, and the other waits.
struct BackgroundTask::Job {
  void run_once() {
    std::call_once(once, work);
    is_done = true;
  }

  std::function<void()> work;
  std::once_flag once;
  std::atomic<bool> is_done = false;
};

void BackgroundTask::start(std::function<void()> work) {
  // The pool is never destroyed, because a program may exit from any thread, or after a fork.
  static auto* const pool = new BackgroundPool;
  finish();
  job_ = std::make_shared<Job>();
  job_->work = std::move(work);
  pool->run([job = job_] { job->run_once(); });
}

void BackgroundTask::finish() {
  if (job_) std::exchange(job_, nullptr)->run_once();
}

bool BackgroundTask::is_idle() const { return !job_ || job_->is_done; }

}  // namespace mendcast::io
