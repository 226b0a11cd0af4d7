// The part of History that makes cluster-wide decisions from what all the nodes have reported:
// raising the epoch, recovering, establishing the epoch, and completing changes of membership.
#include <algorithm>

#include "common/base/text.h"
#include "controller/history/history.h"

namespace mendcast::controller {
namespace {

// How far a forced start raises the epoch. It has no quorum, so the missing nodes may know of
// epochs that it has not seen, and its own epoch must be higher than those.
constexpr uint32_t forced_epoch_jump = 1024;
// A forced start adds up to this much more, because two of them may begin from the same epoch
// without seeing each other, and their histories can be told apart only if their epochs differ.
constexpr uint32_t forced_epoch_spread = 16384;
// How many group numbers a forced start skips, if the missing nodes may know of newer groups.
constexpr uint32_t forced_group_jump = 100;

// Wraps a catalog update that cannot fail in a Decision.
template <typename Change>
History::Decision decision_to_apply(Change change) {
  return {[change](Transaction& transaction) -> Result<> {
    change(transaction);
    return {};
  }};
}

std::string data_loss_warning(const std::vector<std::string>& shortfalls) {
  return "--force: going ahead although " + join(shortfalls, "; and ") +
         ". Changes that only the missing nodes have recorded are lost, unless those come back "
         "and the controller is then started with --recover";
}

}  // namespace

History::Decision History::decide(const State& state, Time now) {
  if (recovering_ && !state.cluster.recovering()) {
    recovering_ = false;
    for (const auto& [node, replica] : replicas_) classify_replica(state, node);
  }
  if (!conflicts_.empty()) return {.recover_again = may_recover_again_};
  // As in Paxos, a proposer that learns of an equal or higher ballot retries with a higher one.
  if (rival_epoch_ >= state.cluster.epoch()) return raise_epoch(rival_epoch_ + 1);
  if (recovering_) return decide_recovery(state, now);
  return state.is_established() ? decide_steady_state(state, now) : decide_epoch(state, now);
}

History::Decision History::raise_epoch(uint32_t epoch) {
  active_.clear();
  has_jumped_epoch_ = false;
  if (waiting_for_.empty()) waiting_for_ = "the controller is starting a new epoch; try again";
  return decision_to_apply(
      [epoch](Transaction& change) { change.edit_cluster().set_epoch(epoch); });
}

History::Decision History::decide_recovery(const State& state, Time now) {
  Result<RecoveryPlan> plan = plan_recovery(state.cluster, replicas_, may_force_);
  waiting_for_ = "the catalog is being recovered" + (plan ? "" : ": " + plan.error().message);
  if (!plan) return {};
  // Wait briefly for more nodes, even though a plan exists. They may know of a later layout, or
  // make --force unnecessary.
  const bool is_complete = plan->all_holders_promised && plan->shortfalls.empty();
  if (now < last_new_node_at_ + options_.rejoin_time / (is_complete ? 4 : 1)) return {};
  if (plan->shortfalls.empty()) return {.rebuild = *std::move(plan)};
  if (!has_jumped_epoch_) return jump_epoch(state);
  return {.rebuild = *plan, .warning = data_loss_warning(plan->shortfalls)};
}

History::Decision History::jump_epoch(const State& state) {
  Decision decision = raise_epoch(state.cluster.epoch() + forced_epoch_jump +
                                  options_.unix_seconds % forced_epoch_spread);
  has_jumped_epoch_ = true;
  return decision;
}

bool History::has_promised(const State& state, const Id& node) const {
  return replicas_.contains(node) && replicas_.at(node).has_promised(state.cluster);
}

Quorum History::quorum_of(const State& state, const Group& group) const {
  return {state.cluster, replicas_, group.id, group.record.founding_epoch(),
          group.layout,  group.code};
}

// Returns true if the catalog has been compared with enough of a group's holders (rule 2). Even a
// catalog that looks like the original may have been rolled back together with its whole disk, so
// this normally takes a read quorum. After a timeout, or with --force, k holders are enough, so
// that a group which has lost many nodes can still be repaired.
bool History::confirms_catalog(const Quorum& quorum, Time now) const {
  const bool waited =
      options_.force || now > started_at_ + options_.fail_after + options_.rejoin_time;
  return quorum.promised >= quorum.read_quorum || (waited && quorum.promised >= quorum.k);
}

// Establishes the epoch if the promises so far allow it, which ends phase 1. Otherwise records what
// the controller is waiting for.
History::Decision History::decide_epoch(const State& state, Time now) {
  const auto establish_with = [](Proof proof) -> Decision {
    return {[proof](Transaction& change) { return establish(change, proof); }};
  };
  if (state.groups.empty()) return establish_with(Proof::continuity);

  bool knows_every_change = true, has_k = false, has_uncontested_k = false, is_contested = false;
  std::vector<std::string> fencing_shortfalls, read_shortfalls;
  for (const auto& [id, group] : state.groups) {
    const Quorum quorum = quorum_of(state, group);
    const auto shortfall = [&, group_id = id](int answered, int needed) {
      return fmt::format("{} of group {}'s {} nodes have answered, and {} are needed", answered,
                         group_id, quorum.n, needed);
    };
    knows_every_change = knows_every_change && quorum.knows_every_change();
    has_k = has_k || quorum.promised_current >= quorum.k;
    has_uncontested_k =
        has_uncontested_k || (quorum.uncontested >= quorum.k && confirms_catalog(quorum, now));
    is_contested = is_contested || quorum.uncontested < quorum.promised;
    if (!quorum.excludes_rivals())
      fencing_shortfalls.push_back(shortfall(quorum.complete_replicas, quorum.fencing_quorum));
    if (!confirms_catalog(quorum, now))
      read_shortfalls.push_back(shortfall(quorum.promised, quorum.read_quorum));
  }
  readable_ = readable_ || knows_every_change;
  // A fencing quorum in every group is always enough (rule 3).
  if (fencing_shortfalls.empty()) return establish_with(Proof::complete);
  // Another owner would have needed a fencing quorum in every group, and that overlaps any k
  // holders. So k uncontested holders of one group show that no other owner has taken over. With
  // etcd, the remaining groups need not be confirmed yet, and each becomes active by itself.
  if (has_uncontested_k && (read_shortfalls.empty() || options_.elected))
    return establish_with(Proof::continuity);
  if (may_force_ && has_k && now >= last_new_node_at_ + options_.rejoin_time) {
    return has_jumped_epoch_ ? force_epoch(state, fencing_shortfalls) : jump_epoch(state);
  }

  const bool must_prove = state.cluster.established_epoch() == 0 || is_contested;
  waiting_for_ = fmt::format(
      "{}: {}. Start the others, or if they are lost and no other controller runs, restart this "
      "one with --force",
      must_prove
          ? "this catalog has been recovered, copied or challenged by another controller, and "
            "nothing is changed until all other controllers are fenced off"
          : "nothing is changed until the controller has heard from every group",
      (must_prove || read_shortfalls.empty() ? fencing_shortfalls : read_shortfalls)[0]);
  return {};
}

// Establishes the epoch without a quorum, and records which holders are missing (rule 8).
History::Decision History::force_epoch(const State& state,
                                       const std::vector<std::string>& shortfalls) const {
  LeftOut missing;
  bool knows_every_group = false;
  for (const auto& [id, group] : state.groups) {
    const Quorum quorum = quorum_of(state, group);
    knows_every_group = knows_every_group || quorum.knows_every_change();
    if (quorum.excludes_rivals()) continue;
    missing.add_holders(group.layout, [&](const Id& node) {
      return state.nodes.contains(node) && !has_promised(state, node);
    });
  }
  const auto force = [missing, knows_every_group](Transaction& change) {
    edit_left_out(change, [&](LeftOut& left_out) { left_out.add(missing); });
    pb::ClusterRecord& cluster = change.edit_cluster();
    if (!knows_every_group) cluster.set_last_group(cluster.last_group() + forced_group_jump);
    return establish(change, Proof::forced);
  };
  return {.change = force, .warning = data_loss_warning(shortfalls)};
}

// Keeps the record of what is left out up to date. A node leaves it once it has answered and has
// nothing that the catalog lacks. Stranded data joins it, even if no ledger had listed it.
History::Decision History::decide_left_out(const State& state) {
  const LeftOut recorded(state.cluster.left_out());
  LeftOut found;
  for (const auto& [node, group] : std::map(stranded_)) update_stranded(state, node);
  for (const auto& [node, group] : stranded_) {
    if (!state.groups.contains(group) && !state.cluster.retired_groups().contains(group)) {
      found.groups.insert(group);
    } else if (state.nodes.contains(node)) {
      found.nodes[node] = state.node(node).name();
    }
  }
  std::vector<Id> returned;
  for (const auto& [node, name] : recorded.nodes) {
    if (has_promised(state, node) && !stranded_.contains(node)) returned.push_back(node);
  }
  const auto edit = [found, returned](LeftOut& left_out) {
    left_out.add(found);
    for (const Id& node : returned) left_out.nodes.erase(node);
  };
  LeftOut edited = recorded;
  edit(edited);
  if (edited == recorded) return {};
  return decision_to_apply([edit](Transaction& change) { edit_left_out(change, edit); });
}

// Runs while the epoch is established. Activates groups, and returns the next pending change of
// membership, if there is one.
History::Decision History::decide_steady_state(const State& state, Time now) {
  waiting_for_.clear();
  readable_ = true;
  may_recover_again_ = may_force_ = false;
  for (const auto& [id, group] : state.groups) {
    if (!active_.contains(id) && (group.record.founding_epoch() == state.cluster.epoch() ||
                                  confirms_catalog(quorum_of(state, group), now)))
      active_.insert(id);
  }
  if (Decision decision = decide_left_out(state); decision.change) return decision;

  for (const auto& [group_id, group] : state.groups) {
    const uint32_t id = group_id;
    const pb::GroupRecord& record = group.record;
    // A joint configuration ends once k of the old holders have synced the new layout (rule 4).
    const std::vector<Id> previous(group.layout.previous().begin(), group.layout.previous().end());
    if (!previous.empty() && count(state, id, group.layout_sequence, previous) >= group.code.k) {
      return {[id, seen = group.layout](Transaction& change) {
        return finish_holder_change(change, id, seen);
      }};
    }
    // A new group first makes its own ledger durable, is then listed in every ledger, and opens for
    // writes once that listing is durable (rule 2).
    if (!record.forming()) continue;
    if (record.listed_at() == 0 && is_durable(state, id, record.sequence()))
      return decision_to_apply([id](Transaction& change) { publish_group(change, id); });
    if (record.listed_at() > 0 && std::ranges::all_of(state.groups, [&](const auto& other) {
          return is_durable(state, other.first, record.listed_at()) ||
                 (options_.force && !is_active(other.first));
        }))
      return decision_to_apply([id](Transaction& change) { open_group(change, id); });
  }

  // A node that has a replica of a ledger but is not among its followers becomes one.
  for (auto& [node, peer] : peers_) {
    std::erase_if(peer.wants_to_follow, [&, &follower = node](uint32_t group) {
      return !state.groups.contains(group) || state.group(group).is_followed_by(follower);
    });
    if (peer.wants_to_follow.empty() || !state.nodes.contains(node)) continue;
    return {[follower = node, group = *peer.wants_to_follow.begin()](Transaction& change) {
      return add_follower(change, group, follower);
    }};
  }
  return {};
}

}  // namespace mendcast::controller
