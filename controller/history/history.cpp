// The part of History that deals with one node at a time: sessions, requests and replies.
// Cluster-wide decisions are in decisions.cpp.
#include "controller/history/history.h"

#include <algorithm>

#include "controller/history/replica_comparison.h"

namespace mendcast::controller {
namespace {

void update_from(NodeReplica& replica, const pb::ReplicaState& replica_state) {
  replica.cluster = replica_state.cluster();
  replica.blank = replica_state.blank();
  replica.promise = replica_state.promise();
  replica.retirement = replica_state.retirement();
  replica.cursors.clear();
  replica.layouts.clear();
  for (const pb::Cursor& cursor : replica_state.cursors()) replica.cursors[cursor.group()] = cursor;
}

std::string out_of_date_message(const std::string& node) {
  return fmt::format(
      "the catalog is empty or out of date: {} has records that it lacks. Nothing is being "
      "changed. Unless another controller has taken over, restart this one with --recover to "
      "rebuild the catalog from the nodes",
      node);
}

}  // namespace

pb::ReplicaState replica_state_in(const pb::Join& join) {
  if (join.has_replica_state()) return join.replica_state();
  pb::ReplicaState replica_state;
  replica_state.set_cluster(join.cluster());
  *replica_state.mutable_cursors() = join.cursors();
  replica_state.set_blank(join.cluster().empty());
  return replica_state;
}

History::History(const State& state, Options options, Time now)
    : options_(options),
      started_at_(now),
      last_new_node_at_(now),
      recovering_(state.cluster.recovering()),
      may_recover_again_(recovering_),
      may_force_(options.force),
      readable_(state.cluster.established_epoch() > 0) {}

Result<History::Session> History::join(const State& state, const pb::Join& join, Time now) {
  const Id& node = join.node().id();
  NodeReplica replica{.name = join.node().name()};
  update_from(replica, replica_state_in(join));
  TRY(check_cluster(state, node, replica));
  if (!replicas_.contains(node)) last_new_node_at_ = now;
  replicas_[node] = std::move(replica);
  peers_[node] = {.session = ++last_session_};
  classify_replica(state, node);
  return Session{node, last_session_};
}

// Checks that a joining node belongs to this cluster. A node with another cluster's data is
// rejected, unless this catalog has no objects. In that case the catalog is the more likely to be
// wrong, so a conflict is recorded instead.
Result<> History::check_cluster(const State& state, const Id& node, const NodeReplica& replica) {
  const bool has_data = !replica.blank && !replica.cluster.empty();
  if (state.cluster.recovering()) {
    for (const auto& [id, other] : replicas_) {
      if (!has_data || other.blank || other.cluster.empty() || other.cluster == replica.cluster)
        continue;
      return fail(ErrorKind::conflict,
                  "{} and {} hold different clusters' data, and only one cluster can be recovered; "
                  "point each node at its own controller",
                  replica.name, other.name);
    }
  } else if (state.groups.empty()) {
    if (has_data) {
      conflicts_[node] = {out_of_date_message(replica.name)};
    } else if ((replica.promise.has_epoch() || !replica.cluster.empty()) && !options_.force) {
      conflicts_.try_emplace(
          node,
          Conflict{fmt::format(
              "the catalog is empty, and {} has belonged to a cluster. Restart the controller with "
              "--recover to rebuild that cluster's catalog, or with --force to create a new "
              "cluster",
              replica.name)});
    }
  } else if (has_data && replica.cluster != state.cluster.id()) {
    if (std::ranges::any_of(state.groups,
                            [](const auto& entry) { return !entry.second.is_empty(); })) {
      return fail(ErrorKind::conflict,
                  "{} holds another cluster's data; keep its disk as it is, and point it at that "
                  "cluster's controller, or at a new one that is started with --recover",
                  replica.name);
    }
    // This cluster has no objects. It may have been created by mistake, on new nodes, after the
    // real catalog was lost.
    conflicts_[node] = {
        out_of_date_message(replica.name) + ". If that node is another cluster's, stop it", true};
  }
  return {};
}

// Compares the node's reported state with the catalog. Records any rival epoch or conflict, and
// where replication to the node should resume.
void History::classify_replica(const State& state, const Id& node) {
  NodeReplica& replica = replicas_.at(node);
  const bool recovering = state.cluster.recovering();
  if (!recovering && replica.cluster != state.cluster.id()) replica.cursors.clear();
  const auto note_epoch = [&](uint32_t epoch, uint64_t term) {
    if (term != state.cluster.term()) rival_epoch_ = std::max(rival_epoch_, epoch);
  };
  if (const pb::Epoch& promised = replica.promise.epoch();
      recovering || promised.cluster() == state.cluster.id())
    note_epoch(promised.number(), promised.term());

  if (!recovering && replica.cluster == state.cluster.id() &&
      has_missed_retirement(state, replica.retirement))
    conflicts_[node] = {out_of_date_message(replica.name)};

  Peer& peer = peers_.at(node);
  peer.replicated.clear();
  update_stranded(state, node);
  for (const auto& [group, cursor] : replica.cursors) {
    note_epoch(cursor.epoch(), cursor.term());
    if (recovering) continue;
    const ReplicaRelation relation = compare_with_catalog(state, cursor);
    if (relation == ReplicaRelation::newer) conflicts_[node] = {out_of_date_message(replica.name)};
    if (relation == ReplicaRelation::prefix)
      peer.replicated[group] = {cursor.sequence(), cursor.purged_through()};
    if (relation == ReplicaRelation::prefix || relation == ReplicaRelation::outdated)
      peer.wants_to_follow.insert(group);
  }
}

void History::update_stranded(const State& state, const Id& node) {
  stranded_.erase(node);
  if (state.cluster.recovering()) return;
  for (const auto& [group, cursor] : replicas_.at(node).cursors) {
    if (compare_with_catalog(state, cursor) == ReplicaRelation::stranded) stranded_[node] = group;
  }
}

History::Peer* History::peer_of(const Session& session) {
  return is_current(session) ? &peers_.at(session.node) : nullptr;
}

void History::leave(const Session& session) {
  if (peer_of(session) == nullptr) return;
  peers_[session.node] = {};
  const auto conflict = conflicts_.find(session.node);
  if (conflict != conflicts_.end() && conflict->second.ends_with_session)
    conflicts_.erase(conflict);
}

std::optional<History::Step> History::next_step(const State& state, const Session& session) const {
  const Peer& peer = peers_.at(session.node);
  const NodeReplica& replica = replicas_.at(session.node);
  const bool recovering = state.cluster.recovering();
  pb::Epoch epoch = state.epoch();
  // A node without a ledger must promise too. It may hold a slot of a group that was still forming.
  if (recovering)
    epoch.set_cluster(replica.cluster.empty() ? choose_cluster(replicas_) : replica.cluster);
  if (!is_current(session) || !conflicts_.empty() || rival_epoch_ >= epoch.number() ||
      (recovering ? epoch.cluster().empty() : state.groups.empty()))
    return std::nullopt;

  Step promise{Step::Kind::promise, epoch};
  if (!peer.requested_epoch || peer.requested_epoch->number() != epoch.number() ||
      peer.requested_epoch->cluster() != epoch.cluster())
    return promise;
  // Updates are sent even if the node could not store its promise. Its disk may be full, and the
  // tombstones in an update free space.
  if (std::optional<Step> update = next_update(state, session.node, peer)) return update;
  if (!replica.has_promised(state.cluster)) return promise;
  for (const auto& [group, cursor] : replica.cursors) {
    if (recovering && !replica.layouts.contains(group))
      return Step{Step::Kind::read_layout, epoch, group};
  }
  return next_erasure(state, replica);
}

// Returns a step that erases the node's replica of a retired group. That is safe only once the
// retirement is durable in every other ledger, because until then a recovery needs the retired
// group's ledger (rule 9). While anything is left out, a merge may need it too (rule 8).
std::optional<History::Step> History::next_erasure(const State& state,
                                                   const NodeReplica& replica) const {
  if (state.has_left_out()) return std::nullopt;
  const auto records_retirement = [&](const auto& other) {
    return is_durable(state, other.first, state.cluster.retired_at());
  };
  for (const auto& [group, cursor] : replica.cursors) {
    if (is_retired(state.cluster.retired_groups(), cursor) &&
        std::ranges::all_of(state.groups, records_retirement))
      return Step{Step::Kind::erase_group, state.epoch(), group};
  }
  return std::nullopt;
}

// Returns a step that replicates a ledger on which the node is behind. The ledger with the oldest
// position goes first, so that a busy group cannot starve the others.
std::optional<History::Step> History::next_update(const State& state, const Id& node,
                                                  const Peer& peer) const {
  std::optional<Step> next;
  for (const auto& [id, group] : state.groups) {
    if (!is_active(id) || !group.is_followed_by(node)) continue;
    const Progress replicated = peer.replicated.contains(id) ? peer.replicated.at(id) : Progress();
    const bool behind = replicated.partial || replicated.sequence < group.record.sequence() ||
                        replicated.purged_through < group.record.purged_through();
    if (behind && (!next || replicated.sequence < next->after))
      next =
          Step{Step::Kind::replicate, state.epoch(), id, replicated.sequence, replicated.partial};
  }
  return next;
}

void History::on_replica_state(const State& state, const Session& session, const Step& step,
                               const pb::ReplicaState& replica_state) {
  Peer* peer = peer_of(session);
  if (peer == nullptr) return;
  peer->requested_epoch = step.epoch;
  update_from(replicas_.at(session.node), replica_state);
  classify_replica(state, session.node);
}

void History::on_layout(const Session& session, uint32_t group, const pb::Layout& layout) {
  if (peer_of(session) != nullptr) replicas_.at(session.node).layouts[group] = layout;
}

void History::on_replicated(const Session& session, const Step& step, const pb::Cursor& cursor) {
  Peer* peer = peer_of(session);
  if (peer == nullptr) return;
  peer->replicated[step.group] = {cursor.sequence(), cursor.purged_through(), cursor.partial()};
  NodeReplica& replica = replicas_.at(session.node);
  // Accepting an update implies promising its epoch, as in Paxos.
  replica.cluster = step.epoch.cluster();
  *replica.promise.mutable_epoch() = step.epoch;
  if (!cursor.partial()) replica.cursors[step.group] = cursor;
}

void History::on_failure(const Session& session) {
  if (Peer* peer = peer_of(session)) peer->requested_epoch.reset();
}

std::string History::why_no_reads() const {
  return readable_ && conflicts_.empty() ? "" : why_no_changes();
}

std::string History::why_no_changes() const {
  return conflicts_.empty() ? waiting_for_ : catalog_conflict();
}

std::string History::why_no_writes(const State& state, const Group& group) const {
  if (std::string reason = why_no_changes(); !reason.empty()) return reason;
  if (group.record.forming()) {
    return fmt::format("group {} takes writes once every group's nodes have recorded it", group.id);
  }
  if (group.record.closed()) return fmt::format("group {} is being retired", group.id);
  if (is_active(group.id)) return "";
  const Quorum quorum = quorum_of(state, group);
  return fmt::format(
      "{} of group {}'s nodes have answered since the controller started, and {} are needed",
      quorum.promised, group.id, quorum.read_quorum);
}

int History::count(const State& state, uint32_t group, uint64_t sequence,
                   const std::vector<Id>& nodes) const {
  return std::ranges::count_if(nodes, [&](const Id& node) {
    const auto replica = replicas_.find(node);
    const pb::Cursor* cursor = replica == replicas_.end()
                                   ? nullptr
                                   : replica->second.complete_cursor(group, state.cluster.epoch());
    return cursor != nullptr && cursor->term() == state.cluster.term() &&
           cursor->sequence() >= sequence;
  });
}

bool History::is_durable(const State& state, uint32_t group, uint64_t sequence) const {
  if (state.cluster.retired_groups().contains(group)) return true;
  const Group& stored = state.group(group);
  return stored.layout.previous().empty() &&
         count(state, group, sequence, stored.holders()) >= stored.code.write_quorum();
}

}  // namespace mendcast::controller
