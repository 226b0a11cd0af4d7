// Turns the exceptions that libraries throw into errors. The standard library throws when it cannot
// start a thread, which a busy host makes an expected failure.
#pragma once

#include <exception>
#include <future>
#include <thread>

#include "common/base/error.h"

namespace mendcast {

/// Describes an exception, with a remedy. A shortage of threads or memory is `unavailable`.
Error error_from(const std::exception& exception);

/// Calls `work`, which returns a Result. If it throws, returns the exception as an error.
template <typename Work>
auto catch_exceptions(Work work) -> decltype(work()) {
  try {
    return work();
  } catch (const std::exception& exception) {
    return error_from(exception);
  }
}

/// Runs `body` on a new std::jthread. Fails, without calling it, if no thread can be started.
template <typename Body>
Result<std::jthread> start_thread(Body body) {
  return catch_exceptions([&]() -> Result<std::jthread> { return std::jthread(std::move(body)); });
}

/// Like `start_thread`, but returns the future result of `work`. The future's destructor waits for
/// the thread.
template <typename Work, typename Future = std::future<std::invoke_result_t<Work>>>
Result<Future> start_async(Work work) {
  return catch_exceptions(
      [&]() -> Result<Future> { return std::async(std::launch::async, std::move(work)); });
}

}  // namespace mendcast
