// Detects stragglers, the sources that limit a batch's speed. A newcomer consumes its streams in
// lockstep, so a slow source is always busy while the other sources are idle.
#pragma once

#include <map>
#include <set>

#include "common/base/bytes.h"
#include "common/base/limits.h"

namespace mendcast::controller {

class StragglerDetector {
 public:
  /// A source's totals since the batch began.
  struct Sent {
    uint64_t delivered_bytes = 0;
    Duration busy{};
  };

  /// Takes a sample, `elapsed` after the previous one. Returns the sources, if any, that all the
  /// others have been waiting for in each of the last few samples.
  std::set<Id> update(const std::map<Id, Sent>& sources, Duration elapsed);

 private:
  std::set<Id> stragglers_since_last(const std::map<Id, Sent>& sources, Duration elapsed);

  std::map<Id, Sent> last_;
  std::set<Id> suspects_;
  std::set<Id> silent_;  // the suspects that have delivered nothing since they became suspects
  int times_ = 0;
};

}  // namespace mendcast::controller
