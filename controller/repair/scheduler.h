// Decides everything about one group's repair: audits, rounds, backfills, drains and the freeing of
// retired shards. It is a state machine with no socket, clock or thread. It reads the catalog and
// the membership, takes events, and returns the actions for an executor to carry out.
//
// There is no work queue. The missing shards are derived from the catalog's placements, so a crash,
// a concurrent put and a dead helper all lead to the same question: what is missing now?
//
// scheduler_rounds.cpp starts and ends rounds, scheduler_returns.cpp handles nodes that come back,
// scheduler_batches.cpp chooses the next batch, and scheduler_progress.cpp watches the running one.
#pragma once

#include "controller/repair/plan_chooser.h"
#include "controller/repair/policy.h"
#include "controller/repair/survey.h"
#include "controller/repair/turns.h"

namespace mendcast::controller {

/// Not thread-safe.
class Scheduler {
 public:
  /// What the scheduler needs to know besides the catalog and the membership.
  struct Conditions {
    Time now;
    int64_t unix_ms = 0;
    bool is_active = true;          ///< See LedgerReplicator::is_active.
    bool serves_reads = true;       ///< See LedgerReplicator::why_no_reads.
    uint64_t bytes_per_second = 0;  ///< This group's share of --repair-rate.
    /// See LedgerReplicator::wire_bytes.
    std::function<uint64_t(const Id&)> ledger_bytes;
    Turns* turns = nullptr;  ///< Null if there are no other groups to take turns with.
  };

  /// The scheduler shows its state in `activity`, and takes the operator's requests from there.
  Scheduler(const Catalog& catalog, Membership& membership, Guarded<Activity>& activity,
            const RepairSettings& settings, uint32_t group, uint64_t seed);

  /// Returns the actions that are due. Call it after carrying them out, after every event, and
  /// several times a second.
  std::vector<action::Any> next(const Conditions& conditions);

  /// Returns true if there is nothing to do until the membership, the group's layout or its set of
  /// placements changes. `next` can then be called rarely.
  bool is_settled() const;
  /// Returns true if there is work that waits for other groups.
  bool is_queued() const { return activity_.is_queued; }

  /// These take the outcomes of actions. `wire_bytes` is the connection's traffic since the last
  /// event, and `has_found_damage` says whether any of the shards was bad.
  void on_prepared(const Id& node, const pb::JobPrepared& prepared, Time now);
  void on_progress(const Id& node, const pb::JobProgress& progress, uint64_t wire_bytes, Time now);
  void on_broken(const Id& node, const Error& error);
  void on_audit(const Id& node, const Result<FoundWrites>& outcome);
  void on_verify(const ShardLocation& shard, const Result<bool>& has_found_damage);
  void on_free(const Result<>& outcome);
  /// Drops what is in progress, and starts again from the catalog after a delay.
  void on_failure(const Error& error);

 private:
  // A running batch or round is stopped only for a plan that needs less than this share of its
  // airtime.
  static constexpr double clearly_better = 0.8;

  // The retry delay and the last error of one kind of work.
  struct Backoff {
    Duration delay{};
    Time retry_at;
    std::string error;
  };
  struct NodeAudit {
    uint64_t session = 0;  // The session that is being audited, or was audited for reads.
    bool is_running = false;
    bool is_for_reads = false;
    // A newcomer has no shards yet, so the round's transfers do not wait for its first audit.
    bool is_optional = false;
    Backoff backoff;
  };
  // The missing shards of one placement, on some targets.
  struct Work {
    enum class Priority { round, backfill, slow_backfill };
    Priority priority;
    size_t shards;  // The placements with the fewest go first.
    Id placement;
    std::vector<ShardLocation> targets;

    auto operator<=>(const Work&) const = default;
  };
  // One pass over the writes of a Work, in order of id.
  struct Pass {
    Id after;
    std::string key;  // The placement's salvage_key() when the pass began.
    bool has_moved = false;
    bool is_exhausted = false;  // Another pass is pointless until the key changes.
    uint64_t left_out = 0;      // The writes that did not fit on `full_node`.
    Id full_node;
    Backoff backoff;
  };
  // A repair batch that is running.
  struct Transfer {
    Work work;
    Assignment assignment;
    std::vector<pb::Write> writes;
    Id last_write;  // The pass continues after this, if the batch completes.
    bool replaces_damage = false;
    bool is_local = false;
    uint64_t covered_before = 0;  // The round's `data_bytes` when the batch began.
    uint64_t payload_bytes = 0;
    uint64_t unrecorded_wire_bytes = 0;
    // The stored shards, by the write's position in `writes`.
    std::set<std::pair<uint32_t, ShardLocation>> unrecorded, recorded;
    std::optional<Time> outdone_since;    // Since when another plan has been clearly better.
    std::optional<Time> outranked_since;  // Since when another group has had the turn.

    bool is_for_round() const { return work.priority == Work::Priority::round; }
  };

  const Group& group() const { return state_->group(group_id_); }
  const std::string& name_of(const Id& node) const { return state_->node(node).name(); }
  PlanChooser chooser(std::vector<ShardLocation> targets) const {
    return {*state_, group(), members_, links_, settings_, std::move(targets)};
  }
  bool is_claimed_by_other(const Id& node) const {
    return members_[node].claimed_by != 0 && members_[node].claimed_by != group_id_;
  }
  bool take_turn(int margin);
  bool take_turn(const Work& work);
  void end_turn() const;
  void back_off(Backoff& backoff, const Error& error) const;
  Duration stall_timeout() const;
  std::optional<Duration> absence_of(const Id& node) const;
  Result<> step();
  Result<> load();
  void watch_members();
  void start_audits();
  bool awaits_audit(const Id& node) const;
  void tidy_up();
  void publish();

  Decision due_round() const;
  Result<bool> start_round();
  Result<uint32_t> next_generation(int slot) const;
  bool should_delay_plan(const Decision& decision) const;
  Result<std::optional<std::vector<ShardLocation>>> choose_newcomers(const std::vector<int>& slots);
  void start_probe(Survey::Probe probe);
  Result<> commit_round(const PlanChooser::Outline& outline, const std::vector<int>& helpers,
                        const Decision& decision);
  void begin_round(Round round, const Assignment& assignment, const std::vector<Matrix>& rows,
                   const std::vector<int>& due, int helpers);
  void note_multicast_problem(const Assignment& assignment, Round* round);
  Result<> settle_round();
  void end_round(RoundOutcome outcome);
  void meter_ledgers();

  std::vector<Id> known_spares() const;
  Result<bool> reinstate(const Decision& decision);
  uint64_t saving_from_cancelling() const;
  void cancel_round(uint64_t saved_bytes);

  std::vector<Work> list_work() const;
  Result<std::optional<Assignment>> plan(const Work& work, const std::set<Id>& excluded = {});
  bool should_wait(const Work& work, const std::optional<Assignment>& instead) const;
  Duration time_for(double object_bytes, double rows) const;
  Result<bool> start_work(bool for_round);
  Result<bool> continue_pass(const Work& work, Pass& pass, Assignment assignment);
  void give_up(const Work& work, Pass& pass);
  Result<> start_batch(uint64_t bytes);

  Result<> supervise();
  Duration discard_time() const;
  Result<bool> should_stop_waiting();
  bool should_yield() const;
  bool has_lost_turn();
  Result<bool> should_change_plan();
  void record_progress();
  bool note_faults();
  void conclude_batch(bool has_culprit);

  const Catalog& catalog_;
  Membership& membership_;
  Guarded<Activity>& shared_activity_;
  const RepairSettings& settings_;
  const Timeouts& timeouts_ = settings_.timeouts;
  const uint32_t group_id_;
  Random random_;

  // The inputs and the outputs of the current call to `next`.
  Conditions conditions_;
  Time now_;
  Snapshot state_;
  MembershipView members_;
  std::vector<action::Any> actions_;

  Activity activity_;
  Links links_{timeouts_};
  double throughput_ = 0;  // The bytes of rows per second that repair last achieved, or 0.
  Time jumbo_retry_at_;
  std::optional<Time> loaded_at_;
  Backoff catalog_backoff_, survey_backoff_, free_backoff_;
  std::map<Id, std::tuple<uint64_t, Liveness, bool, bool>> seen_members_;
  std::optional<Time> short_of_helpers_at_;
  std::map<Id, NodeAudit> audits_;
  bool is_freeing_ = false;
  int verifications_ = 0;

  std::optional<Survey> survey_;
  std::optional<Round> round_;
  Time reinstate_at_;  // Unless a round is due, returned nodes are not tried again before this.
  bool is_round_waiting_ = false;  // The round has work left, so no other round may start.
  std::map<Id, uint64_t> rounds_helped_;
  std::map<Id, uint64_t> counted_ledger_bytes_;  // for each newcomer

  std::map<Work, Pass> passes_;
  std::optional<Batch> batch_;
  std::optional<Transfer> transfer_;  // Set with `batch_`, unless that is a probe.
  std::set<Id> connected_;
  Time review_at_;
};

}  // namespace mendcast::controller
