// What one group's probes and transfers have shown about the network: an estimate for each path,
// and the paths and nodes that plans should avoid for now. This is repair's only memory of failure.
#pragma once

#include "controller/repair/assignment.h"
#include "controller/repair/settings.h"

namespace mendcast::controller {

/// Not thread-safe. The owner supplies the time through `advance`.
class Links {
 public:
  /// What a path has carried in some period. The counts are of datagrams.
  struct Sample {
    double arrived = 0;
    double lost = 0;
    double bytes = 0;
    double busy_seconds = 0;
    Duration round_trip{};
  };
  /// A fault of a node or a path. Plans avoid it until `until`, and then try it again.
  struct Outage {
    Time since;
    Time until;
    Error cause;
    bool is_worth_waiting_for = false;
  };

  explicit Links(const Timeouts& timeouts) : timeouts_(timeouts) {}
  void advance(Time now);

  void observe(const Path& path, const Sample& sample);
  /// Forgets the estimates, but not the outages.
  void forget_estimates();
  /// Forgets the delivery rates of the stream's paths, but not their loss.
  void forget_rate(const Stream& stream);
  /// Records how many times as long a byte takes by multicast as by unicast.
  void set_multicast_slowdown(double factor) { multicast_slowdown_ = factor; }

  void note_broken(const Path& path);
  /// Records that `node` has failed a job, which a short fade can cause.
  void note_failure(const Id& node, const Error& cause);
  /// Records that `node` has done useful work since any such failure.
  void note_success(const Id& node);
  /// Records that `node` is slow, or sends corrupt rows.
  void note_unfit(const Id& node, const Error& cause);
  /// Forgets the outages of `node` and of its paths.
  void forgive(const Id& node);
  /// Lets every outage end after `delay` at the latest.
  void shorten_outages(Duration delay);

  /// Returns the node's outage, or null if the node may be used.
  const Outage* outage_of(const Id& node) const;
  bool is_broken(const Path& path) const;
  bool is_measured(const Path& path) const {
    return path.from == path.to || estimates_.contains(path);
  }
  /// Returns the airtime of a byte, relative to a typical unicast path. It is exactly 1 unless the
  /// path is clearly worse, so that noise does not change a plan.
  double airtime(const Path& path) const;
  /// Returns what makes multicast worse than unicast, or an empty string.
  std::string multicast_problem() const;
  /// Returns true if so many datagrams are lost that short measurements of speed mean little.
  bool is_lossy() const;
  Duration round_trip() const { return round_trip_; }
  /// Returns for how long a path must carry nothing before that is unlikely to be chance.
  Duration silence_timeout() const;

  /// Returns the bytes per second that `stream` has recently delivered to its slowest receiver
  /// while it had something to send, or std::nullopt if that is unknown.
  std::optional<double> rate_of(const Stream& stream) const;

 private:
  void note_outage(Outage& outage, Duration min_time);
  double loss(bool is_multicast) const;
  double multicast_penalty() const;

  const Timeouts timeouts_;
  Time now_;
  std::map<Path, Sample> estimates_;  // Sums in which older samples count for less.
  std::array<Sample, 2> totals_;      // The same over all paths, for unicast and for multicast.
  Time multicast_measured_at_;
  double multicast_slowdown_ = 1;
  Duration round_trip_{};
  std::map<Path, Outage> path_outages_;
  std::map<Id, Outage> node_outages_;
};

}  // namespace mendcast::controller
