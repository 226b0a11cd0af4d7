#include "common/base/signals.h"

#include <condition_variable>
#include <csignal>
#include <mutex>
#include <thread>

#include "common/base/file.h"
#include "common/base/log_limiter.h"

namespace mendcast {

std::stop_source stop_on_signals(std::function<void()> on_hangup) {
  raise_descriptor_limit();
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);

  sigset_t signals;
  sigemptyset(&signals);
  for (const int signal : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&signals, signal);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::stop_source source;
  std::thread([signals, source, reload = std::move(on_hangup)] {
    // Every daemon has this thread, so it also serves as the log's timer.
    const timespec tick{.tv_sec = 5};
    for (;;) {
      const int caught = sigtimedwait(&signals, nullptr, &tick);
      if (caught < 0) {
        log::write_summaries(Clock::now());
      } else if (caught == SIGHUP && reload) {
        reload();
      } else {
        break;
      }
    }
    source.request_stop();
  }).detach();
  return source;
}

void wait_for_stop(std::stop_token stop) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any().wait(lock, std::move(stop), [] { return false; });
}

}  // namespace mendcast
