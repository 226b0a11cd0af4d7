#include "common/io/background_task.h"

#include <algorithm>
#include <mutex>
#include <thread>
#include <utility>

#include "common/io/thread_pool.h"

namespace mendcast::io {

// A pool thread and `finish` may both try to run a job. The first runs it, and the other waits.
struct BackgroundTask::Job {
  void run_once() { std::call_once(once, work); }

  std::function<void()> work;
  std::once_flag once;
};

void BackgroundTask::start(std::function<void()> work) {
  // The pool is never destroyed, because a program may exit from any thread, or after a fork.
  static auto* const pool =
      new ThreadPool(std::clamp(std::thread::hardware_concurrency(), 2U, 16U));
  finish();
  job_ = std::make_shared<Job>();
  job_->work = std::move(work);
  pool->run([job = job_] { job->run_once(); });
}

void BackgroundTask::finish() {
  if (job_) std::exchange(job_, nullptr)->run_once();
}

}  // namespace mendcast::io
