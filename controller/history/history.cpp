// What History does with each node. decisions.cpp has what it makes of them all.
#include "controller/history/history.h"

#include <algorithm>

#include "controller/history/standing.h"

namespace mendcast::controller {
namespace {

void take(NodeReplica& replica, const pb::ReplicaState& replica_state) {
  replica.cluster = replica_state.cluster();
  replica.blank = replica_state.blank();
  replica.promise = replica_state.promise();
  replica.retirement = replica_state.retirement();
  replica.copies.clear();
  replica.layouts.clear();
  for (const pb::Cursor& cursor : replica_state.cursors()) replica.copies[cursor.group()] = cursor;
}

std::string out_of_date(const std::string& node) {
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
      began_(now),
      last_news_(now),
      recovering_(state.cluster.recovering()),
      may_recover_again_(recovering_),
      may_force_(options.force),
      readable_(state.cluster.established_epoch() > 0) {}

Result<History::Session> History::join(const State& state, const pb::Join& join, Time now) {
  const Id& node = join.node().id();
  NodeReplica replica{.name = join.node().name()};
  take(replica, replica_state_in(join));
  TRY(check_cluster(state, node, replica));
  if (!replicas_.contains(node)) last_news_ = now;
  replicas_[node] = std::move(replica);
  peers_[node] = {.session = ++sessions_};
  classify_replica(state, node);
  return Session{node, sessions_};
}

Result<> History::check_cluster(const State& state, const Id& node, const NodeReplica& replica) {
  const bool has_data = !replica.blank && !replica.cluster.empty();
  if (state.cluster.recovering()) {
    for (const auto& [id, other] : replicas_) {
      if (!has_data || other.blank || other.cluster.empty() || other.cluster == replica.cluster)
        continue;
      return fail(ErrorKind::conflict,
                  "{} holds another cluster's data than {}, which is being recovered; point each "
                  "at its own controller",
                  replica.name, other.name);
    }
  } else if (state.groups.empty()) {
    if (has_data) {
      doubts_[node] = {out_of_date(replica.name)};
    } else if ((replica.promise.has_epoch() || !replica.cluster.empty()) && !options_.force) {
      doubts_.try_emplace(
          node,
          Doubt{fmt::format(
              "the catalog is empty, and {} has belonged to a cluster. Restart the controller with "
              "--recover to rebuild that one's catalog, or with --force to found a new one",
              replica.name)});
    }
  } else if (has_data && replica.cluster != state.cluster.id()) {
    if (std::ranges::any_of(state.groups,
                            [](const auto& entry) { return !entry.second.placements.empty(); })) {
      return fail(ErrorKind::conflict,
                  "{} holds another cluster's data; keep its disk as it is, and point it at that "
                  "cluster's controller, or at a new one that is started with --recover",
                  replica.name);
    }
    // This cluster may have been founded by mistake, on new nodes, when the catalog was lost.
    doubts_[node] = {out_of_date(replica.name) + ". If that node is another cluster's, stop it",
                     true};
  }
  return {};
}

// Notes what follows from all that the node has said.
void History::classify_replica(const State& state, const Id& node) {
  NodeReplica& replica = replicas_.at(node);
  const bool recovering = state.cluster.recovering();
  if (!recovering && replica.cluster != state.cluster.id()) replica.copies.clear();
  const auto note_epoch = [&](uint32_t epoch, uint64_t term) {
    if (term != state.cluster.term()) rival_epoch_ = std::max(rival_epoch_, epoch);
  };
  if (const pb::Epoch& promised = replica.promise.epoch();
      recovering || promised.cluster() == state.cluster.id())
    note_epoch(promised.number(), promised.term());

  if (!recovering && replica.cluster == state.cluster.id() &&
      has_missed_retirement(state, replica.retirement))
    doubts_[node] = {out_of_date(replica.name)};

  Peer& peer = peers_.at(node);
  peer.replicated.clear();
  stranded_.erase(node);
  for (const auto& [group, copy] : replica.copies) {
    note_epoch(copy.epoch(), copy.term());
    if (recovering) continue;
    const Standing standing = standing_of(state, copy);
    if (standing == Standing::newer) doubts_[node] = {out_of_date(replica.name)};
    if (standing == Standing::stranded) stranded_[node] = group;
    if (standing == Standing::prefix)
      peer.replicated[group] = {copy.sequence(), copy.purged_through()};
    if (standing == Standing::prefix || standing == Standing::outdated)
      peer.wants_to_follow.insert(group);
  }
}

History::Peer* History::peer_of(const Session& session) {
  return is_current(session) ? &peers_.at(session.node) : nullptr;
}

void History::leave(const Session& session) {
  if (peer_of(session) == nullptr) return;
  peers_[session.node] = {};
  const auto doubt = doubts_.find(session.node);
  if (doubt != doubts_.end() && doubt->second.ends_with_session) doubts_.erase(doubt);
}

std::optional<History::Step> History::next_step(const State& state, const Session& session) const {
  const Peer& peer = peers_.at(session.node);
  const NodeReplica& replica = replicas_.at(session.node);
  const bool recovering = state.cluster.recovering();
  pb::Epoch epoch = state.epoch();
  if (recovering) epoch.set_cluster(replica.cluster);
  if (!is_current(session) || !doubts_.empty() || rival_epoch_ >= epoch.number() ||
      (recovering ? replica.cluster.empty() : state.groups.empty()))
    return std::nullopt;

  Step promise{Step::Kind::promise, epoch};
  if (!peer.asked || peer.asked->number() != epoch.number() ||
      peer.asked->cluster() != epoch.cluster())
    return promise;
  // A node whose disk is too full to promise is fed all the same, as tombstones make room.
  if (std::optional<Step> update = next_update(state, session.node, peer)) return update;
  if (!replica.has_promised(state.cluster)) return promise;
  for (const auto& [group, copy] : replica.copies) {
    if (recovering && !replica.layouts.contains(group))
      return Step{Step::Kind::read_layout, epoch, group};
  }
  return next_erasure(state, replica);
}

// Until the other ledgers list a group as retired, a recovery needs its own.
std::optional<History::Step> History::next_erasure(const State& state,
                                                   const NodeReplica& replica) const {
  const auto lists_it = [&](const auto& other) {
    return is_durable(state, other.first, state.cluster.retired_at());
  };
  for (const auto& [group, copy] : replica.copies) {
    if (is_retired(state.cluster.retired_groups(), copy) &&
        std::ranges::all_of(state.groups, lists_it))
      return Step{Step::Kind::erase_group, state.epoch(), group};
  }
  return std::nullopt;
}

// The group that is furthest behind goes first, so that a busy one starves no other.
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
  peer->asked = step.epoch;
  take(replicas_.at(session.node), replica_state);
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
  replica.cluster = step.epoch.cluster();
  *replica.promise.mutable_epoch() = step.epoch;
  if (!cursor.partial()) replica.copies[step.group] = cursor;
}

void History::on_failure(const Session& session) {
  if (Peer* peer = peer_of(session)) peer->asked.reset();
}

std::string History::why_no_reads() const {
  return readable_ && doubts_.empty() ? "" : why_no_changes();
}

std::string History::why_no_changes() const { return doubts_.empty() ? waiting_for_ : doubt(); }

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
      quorum.promised, group.id, quorum.meets_changes);
}

int History::count(const State& state, uint32_t group, uint64_t sequence,
                   const std::vector<Id>& nodes) const {
  return std::ranges::count_if(nodes, [&](const Id& node) {
    const auto replica = replicas_.find(node);
    const pb::Cursor* copy = replica == replicas_.end()
                                 ? nullptr
                                 : replica->second.whole_copy(group, state.cluster.epoch());
    return copy != nullptr && copy->term() == state.cluster.term() && copy->sequence() >= sequence;
  });
}

bool History::is_durable(const State& state, uint32_t group, uint64_t sequence) const {
  if (state.cluster.retired_groups().contains(group)) return true;
  const Group& own = state.group(group);
  return own.layout.previous().empty() &&
         count(state, group, sequence, own.holders()) >= own.code.write_quorum();
}

}  // namespace mendcast::controller
