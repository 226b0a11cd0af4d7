// Runs the History state machine over real connections. It collects the nodes' promises, keeps
// their ledger replicas up to date, and lets callers wait until a change has been replicated.
#pragma once

#include "controller/history/history.h"
#include "controller/members/idle_gate.h"
#include "controller/members/membership.h"
#include "controller/members/node_client.h"

namespace mendcast::controller {

/// Thread-safe.
class LedgerReplicator {
 public:
  LedgerReplicator(Catalog& catalog, Membership& membership, NodeClient& nodes, IdleGate& gate,
                   const History::Options& options)
      : catalog_(catalog),
        membership_(membership),
        nodes_(nodes),
        gate_(gate),
        history_(*catalog.state(), options, Clock::now()) {}

  /// Starts a session for a joining node, or returns the reason why the node is rejected.
  Result<History::Session> admit(const pb::Join& join);
  /// Sends promise requests and ledger updates to one node until it is cancelled. Returns early
  /// if the node answers with a conflict, in which case the node must join again.
  void replicate(const History::Session& session, const pb::Join& join);
  /// Returns false once `session` has ended or a newer session of the same node has replaced it.
  bool is_current(const History::Session& session) const;
  void leave(const History::Session& session);

  /// Carries out History's pending decisions, such as starting an epoch or rebuilding the catalog.
  /// Call it repeatedly, from a single thread.
  Result<> advance(std::stop_token stop);
  /// Returns true if the controller must start over and recover its catalog from the nodes again.
  bool must_recover_again() const { return must_recover_again_; }
  /// Wakes every waiting caller, and makes all later waits return immediately.
  void shut_down();

  /// The `why_no_` functions return the reason why reads, catalog changes or writes to `group` are
  /// refused at present, or an empty string if they are allowed.
  std::string why_no_reads() const;
  std::string why_no_changes() const;
  std::string why_no_writes(const Group& group) const;
  /// Returns true if the controller may replicate the group's ledger and send commands to its
  /// nodes.
  bool is_active(uint32_t group) const;
  /// Returns how many of `nodes` have synced the group's ledger up to `sequence` in this epoch.
  int count(uint32_t group, uint64_t sequence, const std::vector<Id>& nodes) const;
  /// Returns true if every later controller is certain to have the group's ledger up to `sequence`.
  bool is_durable(uint32_t group, uint64_t sequence) const;

  /// Waits until `needed` of `nodes` have synced the group's ledger up to `sequence`. Like the
  /// other waits, returns false if it ends before its condition is met.
  bool await(uint32_t group, uint64_t sequence, const std::vector<Id>& nodes, int needed,
             Duration timeout, std::stop_token stop = {}) const;
  /// Waits until the group's ledger is durable up to `sequence`.
  bool await_durable(uint32_t group, uint64_t sequence, Duration timeout) const;
  /// Waits until a new group has finished forming, and so can accept writes.
  bool await_open(uint32_t group, Duration timeout) const;

  /// Returns the total bytes of network traffic spent on replicating ledgers to `node`.
  uint64_t wire_bytes(const Id& node) const;

 private:
  struct Channel;

  Result<> run_step(const History::Session& session, const History::Step& step, Channel& channel);
  Result<> rebuild_catalog(const RecoveryPlan& plan, std::stop_token stop);
  /// Calls `event` with the current state while holding the lock, and then wakes all waiters.
  template <typename Event>
  void apply_event(Event event);
  bool wait_until(const std::function<bool(const State&)>& is_reached, Duration timeout,
                  std::stop_token stop = {}) const;

  Catalog& catalog_;
  Membership& membership_;
  NodeClient& nodes_;
  IdleGate& gate_;
  mutable std::mutex mutex_;
  mutable std::condition_variable_any progress_;
  History history_;
  std::map<Id, uint64_t> wire_bytes_;
  bool is_shut_down_ = false;
  std::atomic<bool> must_recover_again_ = false;
  std::string logged_reason_;  // Only the thread that calls `advance` uses this.
};

}  // namespace mendcast::controller
