// Detects nodes that slow down a client's reads.
//
// Waiting for a node does not prove that it is slow. When the client's own link is the bottleneck,
// the client waits for whichever node it reads first. So a suspect node is at first only avoided,
// which costs little, and it is reported as slow only if reads then become much faster.
#pragma once

#include <map>

#include "common/base/limits.h"
#include "proto/controller.pb.h"

namespace mendcast::client {

/// Not thread-safe. The caller supplies the current time.
class ReadPace {
 public:
  /// Records that reading `bytes` from `place` took `waited`, while `k` shards are being read in
  /// lockstep. Returns the nodes that have just been confirmed as slow.
  std::vector<pb::Place> record(const pb::Place& place, uint64_t bytes, Duration waited, int k,
                                Time now);

  /// Returns the node's measured seconds per byte if it is being avoided, and otherwise 0.
  double penalty(const std::string& address, Time now) const;

 private:
  struct Tally {
    uint64_t bytes = 0;
    Duration waited{};
    int reads = 0;
    int late_reads = 0;

    void add(uint64_t more_bytes, Duration more_time);
    /// Returns the seconds waited per byte.
    double cost() const;
  };
  /// A node that is being avoided.
  struct Suspect {
    pb::Place place;
    double penalty;
    /// The totals for all nodes just before this one became a suspect.
    Tally all_before;
    Time until;
    bool is_reported = false;
  };

  bool is_outlier(const std::string& address) const;

  // The statistics for each node address, and their totals. Both are reset whenever a node has
  // caused enough waiting to be evaluated.
  std::map<std::string, Tally> tallies_;
  Tally all_;
  std::map<std::string, Suspect> suspects_;
};

}  // namespace mendcast::client
