#include "common/base/signals.h"

#include <condition_variable>
#include <csignal>
#include <mutex>
#include <thread>

#include "common/base/file.h"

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
    int caught = 0;
    while (sigwait(&signals, &caught) == 0 && caught == SIGHUP && reload) reload();
    source.request_stop();
  }).detach();
  return source;
}

bool pause_for(std::stop_token stop, Duration duration) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any().wait_for(lock, stop, duration, [] { return false; });
  return !stop.stop_requested();
}

void wait_for_stop(std::stop_token stop) {
  while (pause_for(stop, 1h)) {
  }
}

}  // namespace mendcast
