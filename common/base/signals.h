// Stopping: on a signal, and in threads that wait.
#pragma once

#include <functional>
#include <stop_token>

#include "common/base/limits.h"

namespace mendcast {

/// Turns SIGINT, SIGTERM and SIGHUP into a stop request, ignores SIGPIPE, and takes all the file
/// descriptors that the system allows. Call it once, before any thread starts. With `on_hangup`,
/// SIGHUP calls that instead, on a thread that outlasts `main`.
std::stop_source stop_on_signals(std::function<void()> on_hangup = {});

/// Sleeps. Gives false, at once, when a stop is requested.
bool pause_for(std::stop_token stop, Duration duration);

void wait_for_stop(std::stop_token stop);

}  // namespace mendcast
