#include "controller/repair/prober.h"

#include "common/base/log.h"
#include "controller/repair/addresses.h"

namespace mendcast::controller {

Result<> Prober::probe(const Assignment& assignment, Round* round) {
  const bool failed_before = multicast_failed_;
  const BatchOutcome outcome = try_both_ways(assignment, round);
  if (multicast_failed_ && !failed_before) {
    log::warn(
        "group {}: multicast to {} is not getting through, so repair uses unicast; check the "
        "switch's IGMP settings",
        group_, TRY(multicast_for_repair(settings_.multicast, group_)));
  }
  activity_.with([&](Activity& activity) { activity.multicast_failed = multicast_failed_; });
  if (!outcome.error) return {};
  selector_.avoid(outcome.culprits);
  return *outcome.error;
}

// Probes the plan as it is. If it uses multicast and stalls, probes again with unicast and returns
// that outcome instead.
BatchOutcome Prober::try_both_ways(const Assignment& assignment, Round* round) {
  const Probe probe{Probe::Kind::reachability, streams_of(assignment)};
  BatchOutcome outcome = runner_.run(probe, round);
  if (!assignment.plan.multicasts()) return outcome;
  if (!outcome.error) multicast_failed_ = false;
  if (!outcome.stalled) return outcome;
  outcome = runner_.run({probe.kind, as_unicast(probe.streams)}, round);
  if (outcome.error) return outcome;
  // Unicast works, but the network may only just have recovered, so try multicast once more.
  multicast_failed_ = runner_.run(probe, round).stalled;
  return outcome;
}

}  // namespace mendcast::controller
