// Runs work in the background, on a small thread pool that the whole process shares.
#pragma once

#include <functional>
#include <memory>

namespace mendcast::io {

/// Runs one job at a time. Not thread-safe.
class BackgroundTask {
 public:
  BackgroundTask() = default;
  BackgroundTask(const BackgroundTask&) = delete;
  BackgroundTask& operator=(const BackgroundTask&) = delete;
  ~BackgroundTask() { finish(); }

  /// Finishes the previous job, if any, and then queues `work`.
  void start(std::function<void()> work);
  /// Waits for the current job. If no pool thread has started it yet, runs it on the calling
  /// thread.
  void finish();

 private:
  struct Job;

  std::shared_ptr<Job> job_;
};

}  // namespace mendcast::io
