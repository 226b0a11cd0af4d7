// Checks whether a plan's datagrams get through, by multicast or at least by unicast.
#pragma once

#include "controller/repair/batch_runner.h"
#include "controller/repair/helper_selector.h"

namespace mendcast::controller {

/// Not thread-safe.
class Prober {
 public:
  Prober(BatchRunner& runner, HelperSelector& selector, Guarded<Activity>& activity,
         const RepairSettings& settings, uint32_t group)
      : runner_(runner),
        selector_(selector),
        activity_(activity),
        settings_(settings),
        group_(group) {}

  /// Probes the paths that `assignment` uses, and fails if neither multicast nor unicast works. The
  /// traffic is charged to `round`, unless that is null.
  Result<> probe(const Assignment& assignment, Round* round);

  /// Returns true if the most recent probe of a multicast plan found that only unicast works.
  bool multicast_failed() const { return multicast_failed_; }

 private:
  BatchOutcome try_both_ways(const Assignment& assignment, Round* round);

  BatchRunner& runner_;
  HelperSelector& selector_;
  Guarded<Activity>& activity_;
  const RepairSettings& settings_;
  const uint32_t group_;
  bool multicast_failed_ = false;
};

}  // namespace mendcast::controller
