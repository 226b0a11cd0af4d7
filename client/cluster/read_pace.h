// Which nodes keep a client's reads waiting. Waiting alone proves nothing: when the client's own
// link is the limit, it waits for whichever node it reads first. So such a node is passed over,
// which costs little, and it is called slow only if reads then go much faster. Time is handed in.
#pragma once

#include <map>

#include "common/base/limits.h"
#include "proto/controller.pb.h"

namespace mendcast::client {

/// One thread at a time.
class ReadPace {
 public:
  /// Gives the nodes that have now been shown to be slow. `k` shards are being read in step.
  std::vector<pb::Place> note(const pb::Place& place, uint64_t bytes, Duration waited, int k,
                              Time now);

  /// Seconds for each byte, if it is being passed over, and otherwise 0.
  double penalty(const std::string& address, Time now) const;

 private:
  struct Tally {
    uint64_t bytes = 0;
    Duration waited{};
    int reads = 0;
    int late_reads = 0;

    void add(uint64_t more_bytes, Duration more_time);
    double cost() const;
  };
  struct Suspect {
    pb::Place place;
    double penalty;
    Tally all_before;
    Time until;
    bool is_reported = false;
  };

  bool stands_out(const std::string& address) const;

  std::map<std::string, Tally> tallies_;  // these two are since the last judgement
  Tally all_;
  std::map<std::string, Suspect> suspects_;
};

}  // namespace mendcast::client
