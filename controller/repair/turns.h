// Decides which groups may repair at the same time. Groups that share no node do not affect each
// other, unless they share --repair-rate.
//
// The most endangered groups go first. Among equals, more groups start for as long as the running
// ones are fast. So a switched network repairs many groups at once, and a slow shared medium
// finishes one before it starts the next.
#pragma once

#include <map>
#include <mutex>
#include <set>

#include "common/base/bytes.h"

namespace mendcast::controller {

/// Thread-safe.
class Turns {
 public:
  struct Request {
    int margin = 0;         ///< How many further losses the data to be repaired survives.
    double throughput = 0;  ///< In bytes per second, or 0 if it has not been measured.
    bool is_rate_limited = false;
    std::set<Id> nodes;
  };

  /// Returns true if the group may start or continue its repair. Otherwise the group is queued, and
  /// must ask again. Either state lasts until `end`.
  bool take(uint32_t group, Request request);
  void end(uint32_t group);

 private:
  struct Entry {
    Request request;
    bool is_running = false;
  };

  std::mutex mutex_;
  std::map<uint32_t, Entry> entries_;
};

}  // namespace mendcast::controller
