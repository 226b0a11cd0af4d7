// Finds the sources that set a batch's pace. A newcomer takes its streams in step, so a slow source
// is always busy, and leaves the others nothing to do.
#pragma once

#include <map>
#include <set>

#include "common/base/bytes.h"
#include "common/base/limits.h"

namespace mendcast::controller {

class LagWatch {
 public:
  /// A source's figures since the batch began.
  struct Sent {
    uint64_t delivered_bytes = 0;
    Duration busy{};
  };

  /// `elapsed` has passed since the last call. Gives the few sources, if any, for which all the
  /// others have only waited in each of the last few calls.
  std::set<Id> update(const std::map<Id, Sent>& sources, Duration elapsed);

 private:
  std::set<Id> stragglers_since_last(const std::map<Id, Sent>& sources, Duration elapsed);

  std::map<Id, Sent> last_;
  std::set<Id> suspects_;
  std::set<Id> silent_;  // those that have delivered nothing since they became suspects
  int times_ = 0;
};

}  // namespace mendcast::controller
