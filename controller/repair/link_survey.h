// Measures how fast each helper can send to the newcomers, before a round is planned.
#pragma once

#include "common/theory/shares.h"
#include "controller/repair/batch_runner.h"
#include "controller/repair/helper_selector.h"

namespace mendcast::controller {

/// Not thread-safe.
class LinkSurvey {
 public:
  /// The survey's traffic is charged to `round`.
  LinkSurvey(BatchRunner& runner, HelperSelector& selector, const Group& group,
             const HelperSelector::Selection& selection, Round& round)
      : runner_(runner), selector_(selector), group_(group), selection_(selection), round_(round) {}

  /// Returns the relative speed of each helper in the selection. If most helpers cannot be
  /// received, the fault lies elsewhere, and the selection's speeds are returned unchanged.
  Result<Speeds> measure(bool by_multicast);

 private:
  Result<> compare(size_t burst_bytes, bool by_multicast, Speeds& speeds);
  Result<> send_bursts(const std::vector<size_t>& helpers, size_t bytes, bool by_multicast,
                       std::vector<double>& best_rates);

  BatchRunner& runner_;
  HelperSelector& selector_;
  const Group& group_;
  const HelperSelector::Selection& selection_;
  Round& round_;
};

}  // namespace mendcast::controller
