// Remembers which nodes have slowed down a client's reads, so that later reads avoid them.
#pragma once

#include <map>
#include <set>
#include <string>

#include "common/base/guarded.h"
#include "common/base/limits.h"

namespace mendcast::client {

/// Thread-safe. Nodes are identified by address.
class SlowNodes {
 public:
  /// Adds the lag that a node had in one read, which is negative if it kept up. A node that delays
  /// many small reads a little is avoided like one that has been a straggler.
  void add_lag(const std::string& node, Duration lag, Time now);
  void avoid(const std::string& node, Time now);
  std::set<std::string> avoided(Time now);

 private:
  struct Record {
    Duration lag{};
    Time avoided_until;
  };

  Guarded<std::map<std::string, Record>> records_;
};

}  // namespace mendcast::client
