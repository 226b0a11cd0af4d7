// Finds out, before a round is planned, how fast each helper reaches the newcomers.
#pragma once

#include "common/theory/shares.h"
#include "controller/repair/batch_runner.h"
#include "controller/repair/helper_selector.h"

namespace mendcast::controller {

/// One thread.
class LinkSurvey {
 public:
  /// Its traffic is charged to `round`.
  LinkSurvey(BatchRunner& runner, HelperSelector& selector, const Group& group,
             const HelperSelector::Selection& selection, Round& round)
      : runner_(runner), selector_(selector), group_(group), selection_(selection), round_(round) {}

  /// Of the selection's helpers. If most of them are not heard, the fault is not theirs, and the
  /// selection's own speeds stand.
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
