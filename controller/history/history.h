// The controller's side of the protocol that keeps a single history of changes, even when
// controllers are restarted, restored from backups or run twice. The "rules" that comments in this
// folder cite are in docs/history.md.
//
// The protocol resembles Multi-Paxos. The controller is the proposer, a group's holders are the
// acceptors, and an epoch is a ballot number. After it starts, a controller:
// - asks every node to promise its epoch (phase 1);
// - compares the nodes' ledger replicas with its catalog, or rebuilds the catalog from them;
// - establishes the epoch, once it has a quorum of promises;
// - replicates the ledgers (phase 2). An entry is durable once W holders have synced it.
#pragma once

#include <functional>

#include "controller/catalog/transaction.h"
#include "controller/history/protocol_changes.h"
#include "controller/history/recovery_plan.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// Returns the replica state in a join request. Nodes of format 1 send none, so for them it is
/// built from the request's older fields.
pb::ReplicaState replica_state_in(const pb::Join& join);

/// The protocol as a state machine. It has no threads, sockets or clock, and writes nothing itself.
/// The caller asks `next_step` what to send to each node, reports the replies through the `on_`
/// methods, and carries out what `decide` returns.
///
/// Not thread-safe. Every `state` argument must be the catalog's state at the time of the call.
class History {
 public:
  struct Options {
    /// The operator allows a start without a quorum (rule 8).
    bool force = false;
    /// The catalog follows the log in etcd, so it cannot be an old backup.
    bool elected = false;
    /// How long running nodes may take to reconnect.
    Duration rejoin_time{};
    /// How long a node may be silent before it counts as failed.
    Duration fail_after{};
    /// The wall-clock time. It only keeps unrelated forced starts from choosing the same epoch.
    uint64_t unix_seconds = 0;
  };

  /// Identifies one connection from a node. Once the node reconnects, events of its earlier
  /// sessions are ignored.
  struct Session {
    Id node;
    uint64_t number = 0;
  };

  /// The next request to send to a node.
  struct Step {
    enum class Kind { promise, read_layout, replicate, erase_group };
    Kind kind;
    pb::Epoch epoch;
    uint32_t group = 0;
    uint64_t after = 0;      ///< For `replicate`: send the entries after this sequence number.
    bool continues = false;  ///< For `replicate`: this page continues a multi-page update.
  };

  /// What the caller must do next. At most one of `change`, `rebuild` and `recover_again` is set.
  struct Decision {
    std::function<Result<>(Transaction&)> change;  ///< An update to apply to the catalog.
    std::optional<RecoveryPlan> rebuild;           ///< Rebuild the catalog with this plan.
    /// Restart the recovery. A node has turned up with records that the recovery did not find, and
    /// the controller has not changed anything yet.
    bool recover_again = false;
    std::string warning;  ///< A message to log, if not empty.
  };

  History(const State& state, Options options, Time now);

  /// Starts a session for a node that has connected. An error means that the node is rejected.
  Result<Session> join(const State& state, const pb::Join& join, Time now);
  bool is_current(const Session& session) const {
    return peers_.at(session.node).session == session.number;
  }
  void leave(const Session& session);

  /// Returns the next request for the session's node, or std::nullopt if there is none for now.
  std::optional<Step> next_step(const State& state, const Session& session) const;
  /// Reports the reply to a `promise` or `erase_group` step.
  void on_replica_state(const State& state, const Session& session, const Step& step,
                        const pb::ReplicaState& replica_state);
  /// Reports the reply to a `read_layout` step.
  void on_layout(const Session& session, uint32_t group, const pb::Layout& layout);
  /// Reports that a `replicate` step succeeded. `cursor` is the one that was sent with it.
  void on_replicated(const Session& session, const Step& step, const pb::Cursor& cursor);
  /// Reports that a step failed. It may still have taken effect, so the node is asked for its state
  /// again.
  void on_failure(const Session& session);

  /// Returns the next cluster-wide action, if any. Call it periodically, and again as soon as a
  /// decision has been carried out.
  Decision decide(const State& state, Time now);

  /// Each `why_no_` method returns the reason why such requests are refused, or an empty string if
  /// they are allowed. "Changes" are any updates of the catalog; "writes" go to one group.
  std::string why_no_reads() const;
  std::string why_no_changes() const;
  std::string why_no_writes(const State& state, const Group& group) const;
  /// If a node contradicts the catalog (rule 7), returns a message that says so. Otherwise returns
  /// an empty string.
  std::string catalog_conflict() const {
    return conflicts_.empty() ? "" : conflicts_.begin()->second.reason;
  }
  /// Returns the groups in which enough holders have confirmed the catalog in the current epoch.
  const std::set<uint32_t>& active() const { return active_; }
  /// Returns true if the group's ledger may be replicated, and its nodes may be sent commands.
  bool is_active(uint32_t group) const { return conflicts_.empty() && active_.contains(group); }

  /// Returns how many of `nodes` have synced the group's ledger up to `sequence` in the current
  /// epoch.
  int count(const State& state, uint32_t group, uint64_t sequence,
            const std::vector<Id>& nodes) const;
  /// Returns true if the group's ledger is committed up to `sequence`, so that every later
  /// controller will find those entries. This takes W holders, and no change of holders may be in
  /// progress.
  bool is_durable(const State& state, uint32_t group, uint64_t sequence) const;

  /// Maps each node that has data of a group which the catalog lacks to that group. These nodes
  /// were left out by a forced start, and must not be used as spares until a recovery merges them.
  const std::map<Id, uint32_t>& stranded() const { return stranded_; }

 private:
  // How far a node's replica of one ledger has got, like matchIndex in Raft.
  struct Progress {
    uint64_t sequence = 0;
    uint64_t purged_through = 0;
    bool partial = false;  // A multi-page update is in progress.
  };
  // The state of a node's current session.
  struct Peer {
    uint64_t session = 0;
    // The epoch of the last promise request that the node answered. `replicated` is known to be
    // accurate only while this is set.
    std::optional<pb::Epoch> requested_epoch;
    std::map<uint32_t, Progress> replicated;  // by group
    // Groups of which the node has a replica. It is added to their followers if it is not one yet.
    std::set<uint32_t> wants_to_follow;
  };
  // Evidence from one node that the catalog is out of date. Any conflict stops reads and changes.
  struct Conflict {
    std::string reason;
    bool ends_with_session = false;  // The conflict is dropped when the node disconnects.
  };

  Peer* peer_of(const Session& session);
  Result<> check_cluster(const State& state, const Id& node, const NodeReplica& replica);
  void classify_replica(const State& state, const Id& node);
  void update_stranded(const State& state, const Id& node);
  std::optional<Step> next_update(const State& state, const Id& node, const Peer& peer) const;
  std::optional<Step> next_erasure(const State& state, const NodeReplica& replica) const;

  Decision raise_epoch(uint32_t epoch);
  Decision jump_epoch(const State& state);
  Decision decide_recovery(const State& state, Time now);
  Decision decide_epoch(const State& state, Time now);
  Decision force_epoch(const State& state, const std::vector<std::string>& shortfalls) const;
  Decision decide_left_out(const State& state);
  Decision decide_steady_state(const State& state, Time now);
  bool has_promised(const State& state, const Id& node) const;
  Quorum quorum_of(const State& state, const Group& group) const;
  bool confirms_catalog(const Quorum& quorum, Time now) const;

  const Options options_;
  const Time started_at_;
  // When a node last joined that had not been seen before.
  Time last_new_node_at_;
  uint64_t last_session_ = 0;
  NodeReplicas replicas_;
  std::map<Id, Peer> peers_;
  std::map<Id, Conflict> conflicts_;
  std::map<Id, uint32_t> stranded_;
  std::set<uint32_t> active_;
  uint32_t rival_epoch_ = 0;  // The highest epoch of another term that any node has reported.
  bool recovering_;
  bool may_recover_again_;  // True from a recovery until the first established epoch.
  bool may_force_;          // --force applies only until the first established epoch.
  bool has_jumped_epoch_ = false;
  bool readable_;
  // Why changes are refused, or empty if they are allowed.
  std::string waiting_for_ =
      "the controller has just started, and is waiting for its nodes; try again";
};

}  // namespace mendcast::controller
