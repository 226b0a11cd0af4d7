// Shutdown support: turns signals into stop requests.
#pragma once

#include <functional>
#include <stop_token>

#include "common/base/limits.h"

namespace mendcast {

/// Returns a stop source that SIGINT, SIGTERM and SIGHUP trigger. Also ignores SIGPIPE and SIGXFSZ,
/// and raises the file descriptor limit. Call it once, before any thread starts.
///
/// If `on_hangup` is given, SIGHUP calls it instead of requesting a stop. It runs on a detached
/// thread, which may outlive `main`.
std::stop_source stop_on_signals(std::function<void()> on_hangup = {});

void wait_for_stop(std::stop_token stop);

}  // namespace mendcast
