// The measurements that precede a round. The scheduler outlines the best plan, the survey probes
// what that plan assumes, and the two repeat until the best plan rests on measurements alone.
#pragma once

#include "controller/repair/plan_chooser.h"
#include "controller/repair/round.h"

namespace mendcast::controller {

/// Not thread-safe.
class Survey {
 public:
  struct Probe {
    std::vector<Stream> streams;
    size_t burst_bytes = 0;
  };

  /// Discards the estimates in `links`, which must outlive the survey. With `compares_unicast`, the
  /// survey also finds out whether multicast is much slower than unicast.
  Survey(Round planned, Links& links, bool compares_unicast);

  /// Returns the relative speed of each slot in `helpers`. One that is not clearly slow has 1.
  Speeds speeds_of(const Group& group, const std::vector<int>& helpers) const;
  /// Returns the next probe, or std::nullopt if `outline` can be committed.
  std::optional<Probe> next_probe(const Group& group, const PlanChooser::Outline& outline,
                                  const std::vector<int>& helpers);
  /// Takes the results of the probe that `next_probe` has returned.
  void conclude(const Batch& probe);

  bool is_exhausted() const;
  /// Returns the bytes per second that the helpers have delivered together, or 0.
  double throughput() const { return throughput_; }

  /// The round that is being planned. The probes count towards its traffic.
  Round round;

 private:
  enum class Purpose { paths, all_speeds, slow_helpers, unicast, long_unicast, long_multicast };

  bool is_multicast_slow(size_t newcomers) const;

  Links& links_;
  Purpose purpose_ = Purpose::paths;
  int probes_ = 0;
  int repeats_ = 0;   // Short probes of the helpers that seem slow.
  int rechecks_ = 0;  // Long ones.
  bool may_compare_;
  std::map<Id, double> rates_;  // The best rate that each helper has shown.
  Duration setup_time_{};
  double throughput_ = 0;
  double unicast_throughput_ = 0;
};

}  // namespace mendcast::controller
