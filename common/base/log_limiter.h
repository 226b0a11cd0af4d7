// Keeps repeated messages from flooding a daemon's log. Each log level has a LogLimiter that its
// messages pass through, so code that retries may log each failure.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "common/base/limits.h"

namespace mendcast::log {

/// Decides which messages are written, and counts the others. It does no I/O. Not thread-safe.
///
/// Messages are *repeats* if they differ only in long numbers, such as request ids and ephemeral
/// ports. They are *similar* if they differ only in numbers, paths and quoted names. Messages that
/// name different nodes or IP addresses are neither.
class LogLimiter {
 public:
  /// How many repeats, and how many similar messages, are written in one window.
  static constexpr uint64_t max_repeats = 5;
  static constexpr uint64_t max_similar = 100;
  static constexpr Duration window = 1min;
  /// Once this many counters are in use, all other messages count as similar.
  static constexpr size_t max_counters = 16 * limits::max_nodes;

  /// Counts a message, and returns true if it should be written.
  bool admit(std::string_view message, Time now);

  /// Closes the windows that have ended by `now`, and returns a summary for each one in which
  /// messages were suppressed. A flood that goes on gets only a summary in each further window.
  std::vector<std::string> close_windows(Time now);

 private:
  struct Counter {
    /// Uses up one message of the allowance. If none is left, records `message` and returns false.
    bool take(std::string_view message);

    Time ends_at;
    uint64_t limit = 0;
    uint64_t written = 0;
    uint64_t suppressed = 0;
    std::string last_suppressed;
  };

  std::map<size_t, Counter> counters_;  // By the hash of the masked message.
};

/// Logs the summaries that the process's own limiters have due by `now`. A program that is about to
/// exit passes Time::max(). Thread-safe.
void write_summaries(Time now);

}  // namespace mendcast::log
