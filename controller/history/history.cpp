// What History does with each node. decisions.cpp has what it makes of them all.
#include "controller/history/history.h"

#include <algorithm>

#include "controller/history/standing.h"

namespace mendcast::controller {
namespace {

void take(Witness& witness, const pb::Testimony& testimony) {
  witness.cluster = testimony.cluster();
  witness.blank = testimony.blank();
  witness.promise = testimony.promise();
  witness.retirement = testimony.retirement();
  witness.copies.clear();
  witness.layouts.clear();
  for (const pb::Cursor& cursor : testimony.cursors()) witness.copies[cursor.group()] = cursor;
}

std::string out_of_date(const std::string& node) {
  return fmt::format(
      "the catalog is empty or out of date: {} has records that it lacks. Nothing is being "
      "changed. Unless another controller has taken over, restart this one with --recover to "
      "rebuild the catalog from the nodes",
      node);
}

}  // namespace

pb::Testimony testimony_in(const pb::Join& join) {
  if (join.has_testimony()) return join.testimony();
  pb::Testimony testimony;
  testimony.set_cluster(join.cluster());
  *testimony.mutable_cursors() = join.cursors();
  testimony.set_blank(join.cluster().empty());
  return testimony;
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
  Witness witness{.name = join.node().name()};
  take(witness, testimony_in(join));
  TRY(check_cluster(state, node, witness));
  if (!witnesses_.contains(node)) last_news_ = now;
  witnesses_[node] = std::move(witness);
  peers_[node] = {.session = ++sessions_};
  weigh(state, node);
  return Session{node, sessions_};
}

Result<> History::check_cluster(const State& state, const Id& node, const Witness& witness) {
  const bool has_data = !witness.blank && !witness.cluster.empty();
  if (state.cluster.recovering()) {
    for (const auto& [id, other] : witnesses_) {
      if (!has_data || other.blank || other.cluster.empty() || other.cluster == witness.cluster)
        continue;
      return fail(ErrorKind::conflict,
                  "{} holds another cluster's data than {}, which is being recovered; point each "
                  "at its own controller",
                  witness.name, other.name);
    }
  } else if (state.groups.empty()) {
    if (has_data) {
      doubts_[node] = {out_of_date(witness.name)};
    } else if ((witness.promise.has_epoch() || !witness.cluster.empty()) && !options_.force) {
      doubts_.try_emplace(
          node,
          Doubt{fmt::format(
              "the catalog is empty, and {} has belonged to a cluster. Restart the controller with "
              "--recover to rebuild that one's catalog, or with --force to found a new one",
              witness.name)});
    }
  } else if (has_data && witness.cluster != state.cluster.id()) {
    if (std::ranges::any_of(state.groups,
                            [](const auto& entry) { return !entry.second.placements.empty(); })) {
      return fail(ErrorKind::conflict,
                  "{} holds another cluster's data; keep its disk as it is, and point it at that "
                  "cluster's controller, or at a new one that is started with --recover",
                  witness.name);
    }
    // This cluster may have been founded by mistake, on new nodes, when the catalog was lost.
    doubts_[node] = {out_of_date(witness.name) + ". If that node is another cluster's, stop it",
                     true};
  }
  return {};
}

// Notes what follows from all that the node has said.
void History::weigh(const State& state, const Id& node) {
  Witness& witness = witnesses_.at(node);
  const bool recovering = state.cluster.recovering();
  if (!recovering && witness.cluster != state.cluster.id()) witness.copies.clear();
  const auto note_epoch = [&](uint32_t epoch, uint64_t term) {
    if (term != state.cluster.term()) rival_epoch_ = std::max(rival_epoch_, epoch);
  };
  if (const pb::Epoch& promised = witness.promise.epoch();
      recovering || promised.cluster() == state.cluster.id())
    note_epoch(promised.number(), promised.term());

  if (!recovering && witness.cluster == state.cluster.id() &&
      has_missed_retirement(state, witness.retirement))
    doubts_[node] = {out_of_date(witness.name)};

  Peer& peer = peers_.at(node);
  peer.fed.clear();
  stranded_.erase(node);
  for (const auto& [group, copy] : witness.copies) {
    note_epoch(copy.epoch(), copy.term());
    if (recovering) continue;
    const Standing standing = standing_of(state, copy);
    if (standing == Standing::newer) doubts_[node] = {out_of_date(witness.name)};
    if (standing == Standing::stranded) stranded_[node] = group;
    if (standing == Standing::prefix) peer.fed[group] = {copy.sequence(), copy.purged_through()};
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
  const Witness& witness = witnesses_.at(session.node);
  const bool recovering = state.cluster.recovering();
  pb::Epoch epoch = state.epoch();
  if (recovering) epoch.set_cluster(witness.cluster);
  if (!is_current(session) || !doubts_.empty() || rival_epoch_ >= epoch.number() ||
      (recovering ? witness.cluster.empty() : state.groups.empty()))
    return std::nullopt;

  Step promise{Step::Kind::promise, epoch};
  if (!peer.asked || peer.asked->number() != epoch.number() ||
      peer.asked->cluster() != epoch.cluster())
    return promise;
  // A node whose disk is too full to promise is fed all the same, as tombstones make room.
  if (std::optional<Step> feed = next_feed(state, session.node, peer)) return feed;
  if (!witness.has_promised(state.cluster)) return promise;
  for (const auto& [group, copy] : witness.copies) {
    if (recovering && !witness.layouts.contains(group))
      return Step{Step::Kind::read_layout, epoch, group};
  }
  return next_erasure(state, witness);
}

// Until the other ledgers list a group as retired, a recovery needs its own.
std::optional<History::Step> History::next_erasure(const State& state,
                                                   const Witness& witness) const {
  const auto lists_it = [&](const auto& other) {
    return is_durable(state, other.first, state.cluster.retired_at());
  };
  for (const auto& [group, copy] : witness.copies) {
    if (is_retired(state.cluster.retired_groups(), copy) &&
        std::ranges::all_of(state.groups, lists_it))
      return Step{Step::Kind::erase_group, state.epoch(), group};
  }
  return std::nullopt;
}

// The group that is furthest behind goes first, so that a busy one starves no other.
std::optional<History::Step> History::next_feed(const State& state, const Id& node,
                                                const Peer& peer) const {
  std::optional<Step> next;
  for (const auto& [id, group] : state.groups) {
    if (!is_active(id) || !group.is_followed_by(node)) continue;
    const Progress fed = peer.fed.contains(id) ? peer.fed.at(id) : Progress();
    const bool behind = fed.partial || fed.sequence < group.record.sequence() ||
                        fed.purged_through < group.record.purged_through();
    if (behind && (!next || fed.sequence < next->after))
      next = Step{Step::Kind::feed, state.epoch(), id, fed.sequence, fed.partial};
  }
  return next;
}

void History::on_testimony(const State& state, const Session& session, const Step& step,
                           const pb::Testimony& testimony) {
  Peer* peer = peer_of(session);
  if (peer == nullptr) return;
  peer->asked = step.epoch;
  take(witnesses_.at(session.node), testimony);
  weigh(state, session.node);
}

void History::on_layout(const Session& session, uint32_t group, const pb::Layout& layout) {
  if (peer_of(session) != nullptr) witnesses_.at(session.node).layouts[group] = layout;
}

void History::on_fed(const Session& session, const Step& step, const pb::Cursor& cursor) {
  Peer* peer = peer_of(session);
  if (peer == nullptr) return;
  peer->fed[step.group] = {cursor.sequence(), cursor.purged_through(), cursor.partial()};
  Witness& witness = witnesses_.at(session.node);
  witness.cluster = step.epoch.cluster();
  *witness.promise.mutable_epoch() = step.epoch;
  if (!cursor.partial()) witness.copies[step.group] = cursor;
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
    const auto witness = witnesses_.find(node);
    const pb::Cursor* copy = witness == witnesses_.end()
                                 ? nullptr
                                 : witness->second.whole_copy(group, state.cluster.epoch());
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
