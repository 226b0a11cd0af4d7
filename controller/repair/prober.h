// Finds out whether a plan's datagrams pass, by multicast or at least by unicast.
#pragma once

#include "controller/repair/batch_runner.h"
#include "controller/repair/helper_selector.h"

namespace mendcast::controller {

/// One thread.
class Prober {
 public:
  Prober(BatchRunner& runner, HelperSelector& selector, Guarded<Activity>& activity,
         const RepairSettings& settings, uint32_t group)
      : runner_(runner),
        selector_(selector),
        activity_(activity),
        settings_(settings),
        group_(group) {}

  /// Fails if they pass neither way. The traffic is charged to `round`, unless that is null.
  Result<> probe(const Assignment& assignment, Round* round);

  /// As the last probe of a plan with multicast found it.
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
