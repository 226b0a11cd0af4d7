// The controller's side of the protocol that keeps one history: it gathers promises, proves its
// catalog or has it rebuilt, and says which changes are durable. docs/history.md gives the rules.
// It has no thread, socket or clock, and writes nothing itself.
#pragma once

#include <functional>

#include "controller/catalog/transaction.h"
#include "controller/history/recovery_plan.h"
#include "controller/history/upkeep.h"
#include "proto/controller.pb.h"

namespace mendcast::controller {

/// Of a node of any format.
pb::ReplicaState replica_state_in(const pb::Join& join);

/// One thread at a time. Every `state` is the catalog's at the time of the call.
class History {
 public:
  struct Options {
    bool force = false;
    bool elected = false;    ///< The catalog is that of the log in etcd, and so is no old backup.
    Duration rejoin_time{};  ///< How long nodes that are running may take to join.
    Duration fail_after{};
  };

  /// A node's connection. Events of one that has been replaced are ignored.
  struct Session {
    Id node;
    uint64_t number = 0;
  };

  /// What to ask of a node.
  struct Step {
    enum class Kind { promise, read_layout, replicate, erase_group };
    Kind kind;
    pb::Epoch epoch;
    uint32_t group = 0;
    uint64_t after = 0;
    bool continues = false;
  };

  /// At most one of the first three.
  struct Decision {
    std::function<Result<>(Transaction&)> change;
    std::optional<RecoveryPlan> rebuild;
    /// A node knows more than the recovery found, and nothing has been changed since.
    bool recover_again = false;
    std::string warning;
  };

  History(const State& state, Options options, Time now);

  /// An error is the reason for turning the node away.
  Result<Session> join(const State& state, const pb::Join& join, Time now);
  bool is_current(const Session& session) const {
    return peers_.at(session.node).session == session.number;
  }
  void leave(const Session& session);

  std::optional<Step> next_step(const State& state, const Session& session) const;
  void on_replica_state(const State& state, const Session& session, const Step& step,
                        const pb::ReplicaState& replica_state);
  void on_layout(const Session& session, uint32_t group, const pb::Layout& layout);
  void on_replicated(const Session& session, const Step& step, const pb::Cursor& cursor);
  /// The step may or may not have taken effect.
  void on_failure(const Session& session);

  /// Call it often, and again as soon as a decision has been carried out.
  Decision decide(const State& state, Time now);

  /// Each of these is empty if there is no reason.
  std::string why_no_reads() const;
  std::string why_no_changes() const;
  std::string why_no_writes(const State& state, const Group& group) const;
  /// Why the catalog is not believed.
  std::string doubt() const { return doubts_.empty() ? "" : doubts_.begin()->second.reason; }
  const std::set<uint32_t>& active() const { return active_; }
  /// Whether the group's ledger may be fed, and its nodes given orders.
  bool is_active(uint32_t group) const { return doubts_.empty() && active_.contains(group); }

  /// How many of `nodes` have synced the group's ledger up to `sequence`, in the current epoch.
  int count(const State& state, uint32_t group, uint64_t sequence,
            const std::vector<Id>& nodes) const;
  /// Whether every later controller will have the group's ledger up to `sequence`.
  bool is_durable(const State& state, uint32_t group, uint64_t sequence) const;

  /// The nodes that hold a group which the catalog lacks, and that group. They are no spares.
  const std::map<Id, uint32_t>& stranded() const { return stranded_; }

 private:
  struct Progress {
    uint64_t sequence = 0;
    uint64_t purged_through = 0;
    bool partial = false;
  };
  struct Peer {
    uint64_t session = 0;
    std::optional<pb::Epoch> asked;           // since which `replicated` holds
    std::map<uint32_t, Progress> replicated;  // by group
    std::set<uint32_t> wants_to_follow;
  };
  struct Doubt {
    std::string reason;
    bool ends_with_session = false;
  };

  Peer* peer_of(const Session& session);
  Result<> check_cluster(const State& state, const Id& node, const NodeReplica& replica);
  void classify_replica(const State& state, const Id& node);
  std::optional<Step> next_update(const State& state, const Id& node, const Peer& peer) const;
  std::optional<Step> next_erasure(const State& state, const NodeReplica& replica) const;

  Decision raise_epoch(uint32_t epoch);
  Decision leap(const State& state);
  Decision decide_recovery(const State& state, Time now);
  Decision decide_epoch(const State& state, Time now);
  Decision decide_upkeep(const State& state, Time now);
  Quorum quorum_of(const State& state, const Group& group) const;
  bool confirms_catalog(const Quorum& quorum, Time now) const;

  const Options options_;
  const Time began_;
  Time last_news_;
  uint64_t sessions_ = 0;
  NodeReplicas replicas_;
  std::map<Id, Peer> peers_;
  std::map<Id, Doubt> doubts_;
  std::map<Id, uint32_t> stranded_;
  std::set<uint32_t> active_;
  uint32_t rival_epoch_ = 0;  // the highest that any node has from another term
  bool recovering_;
  bool may_recover_again_;
  bool may_force_;
  bool has_leapt_ = false;
  bool readable_;
  std::string waiting_for_ =
      "the controller has just started, and is waiting for its nodes; try again";
};

}  // namespace mendcast::controller
