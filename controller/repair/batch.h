// The controller's side of one repair batch or one probe, as a state machine without I/O. Every
// node gets a job and answers that it is prepared. All are then started, report their progress, and
// send a last report when they are stopped.
#pragma once

#include "common/base/lag_tracker.h"
#include "controller/members/membership.h"
#include "controller/repair/actions.h"
#include "controller/repair/links.h"

namespace mendcast::controller {

/// Bytes of repair traffic. They are measured at the sockets, never derived from a formula.
struct Traffic {
  uint64_t payload_bytes = 0;
  uint64_t retransmit_bytes = 0;
  uint64_t wire_bytes = 0;
  uint64_t read_bytes = 0;  ///< Bytes read from the helpers' shards.
};

/// Returns how long some datagrams may take under a rate limit, where 0 means no limit.
Duration pacing_allowance(uint64_t bytes_per_second);

/// Not thread-safe.
class Batch {
 public:
  struct Options {
    std::vector<Stream> streams;
    /// The nodes that store shards. A batch without any is a probe.
    std::set<Id> targets;
    uint32_t max_datagram_bytes = 0;
    size_t burst_bytes = 0;  ///< For a probe. With 0, each stream carries one datagram.
    Duration report_interval{};
  };
  /// One node's part.
  struct Party {
    bool is_legacy = false;  ///< The node is older than protocol 3.
    std::optional<pb::JobPrepared> prepared;
    pb::JobProgress progress;
    std::optional<Time> started_at;  ///< When its first report arrived.
    Time heard_at;
    bool is_mostly_idle = false;  ///< Between its last two reports.
    std::optional<Error> error;

    bool has_ended() const { return error || progress.last(); }
  };

  /// The caller sends the jobs. `links` receives the measurements, and must outlive the batch.
  Batch(Options options, const State& state, Links& links, const Timeouts& timeouts, Time now);

  void on_prepared(const Id& node, const pb::JobPrepared& prepared, Time now);
  /// Returns the traffic since the node's previous report.
  Traffic on_progress(const Id& node, pb::JobProgress progress, Time now);
  void on_broken(const Id& node, const Error& error);

  /// Appends the messages that are due to `actions`. Returns true once the batch has ended.
  bool advance(const MembershipView& members, uint64_t bytes_per_second, Time now,
               std::vector<action::Any>& actions);
  /// Ends the batch early. The targets keep what they have built.
  void stop() { should_stop_ = true; }
  /// Starts the time without progress afresh, because there is a reason to wait.
  void excuse_stall(Time now) { progressed_at_ = now; }
  /// Records that the batch is being stopped because it makes no progress.
  void note_stall() { has_stalled_ = true; }

  const Options& options() const { return options_; }
  const std::map<Id, Party>& parties() const { return parties_; }
  bool is_preparing() const { return !started_at_; }
  bool has_stalled() const { return has_stalled_; }
  /// Returns how long it took to reach and prepare all nodes.
  Duration setup_time() const { return started_at_.value_or(created_at_) - created_at_; }
  bool is_stopping() const { return should_stop_; }
  /// Returns true if the targets have done all their work.
  bool is_complete() const;
  Duration report_interval() const;
  /// Returns for how long a path must carry nothing before it counts as broken.
  Duration silence_timeout() const {
    return links_.silence_timeout() + pacing_allowance(bytes_per_second_);
  }
  bool uses_jumbo_datagrams() const;
  /// Returns the stripe at which each write starts, if that is not the first.
  const std::map<uint32_t, uint64_t>& first_stripes() const { return first_stripes_; }
  /// Returns the bytes of objects for which every target has built its rows.
  uint64_t built_bytes() const;
  /// Estimates the bytes of rows per second that all streams deliver, or returns 0 if it cannot.
  double throughput() const;
  Duration stalled_for(Time now) const { return now - progressed_at_; }

  struct BrokenPath {
    Path path;
    bool is_answered;    ///< Some datagram has got through, if only a poll.
    bool has_delivered;  ///< Some data has got through.
  };
  /// Returns the paths that have carried nothing for too long, while both their ends were in touch
  /// with the controller.
  std::vector<BrokenPath> broken_paths() const;
  /// Returns the senders that are many times slower than the others, which are waiting for them.
  std::set<Id> stragglers() const;

 private:
  void start(std::vector<action::Any>& actions);
  void add_legacy_links(const Id& node, pb::JobProgress& progress) const;
  bool has_shown_enough(Time now) const;

  Options options_;
  Links& links_;
  const Timeouts timeouts_;
  std::map<Id, Party> parties_;
  std::map<uint32_t, uint64_t> first_stripes_;
  uint64_t bytes_per_second_ = 0;
  const Time created_at_;
  Time progressed_at_ = created_at_;
  bool has_stalled_ = false;
  std::optional<Time> started_at_;
  std::map<Id, Time> controlled_at_;
  bool should_stop_ = false;
  std::optional<Time> stopped_at_;
};

}  // namespace mendcast::controller
