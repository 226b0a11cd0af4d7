// What History makes of all that the nodes have said.
#include <algorithm>

#include "common/base/text.h"
#include "controller/history/history.h"

namespace mendcast::controller {
namespace {

// A forced start must outrank the epochs that only the missing nodes know of.
constexpr uint32_t forced_leap = 1024;

template <typename Change>
History::Decision changing(Change change) {
  return {[change](Transaction& transaction) -> Result<> {
    change(transaction);
    return {};
  }};
}

std::string may_be_lost(const std::vector<std::string>& shortfalls) {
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
  if (!doubts_.empty()) return {.recover_again = may_recover_again_};
  if (rival_epoch_ >= state.cluster.epoch()) return raise_epoch(rival_epoch_ + 1);
  if (recovering_) return decide_recovery(state, now);
  return state.is_established() ? decide_upkeep(state, now) : decide_epoch(state, now);
}

History::Decision History::raise_epoch(uint32_t epoch) {
  active_.clear();
  has_leapt_ = false;
  if (waiting_for_.empty()) waiting_for_ = "the controller is taking a new epoch; try again";
  return changing([epoch](Transaction& change) { change.edit_cluster().set_epoch(epoch); });
}

History::Decision History::decide_recovery(const State& state, Time now) {
  Result<RecoveryPlan> plan = plan_recovery(state.cluster, replicas_, may_force_);
  waiting_for_ = "the catalog is being recovered" + (plan ? "" : ": " + plan.error().message);
  if (!plan) return {};
  // More nodes are worth a moment: they may know of a later layout, or spare the use of force.
  const bool is_complete = plan->heard_everyone && plan->shortfalls.empty();
  if (now < last_news_ + options_.rejoin_time / (is_complete ? 4 : 1)) return {};
  if (plan->shortfalls.empty()) return {.rebuild = *std::move(plan)};
  if (!has_leapt_) return leap(state);
  return {.rebuild = *plan, .warning = may_be_lost(plan->shortfalls)};
}

History::Decision History::leap(const State& state) {
  Decision decision = raise_epoch(state.cluster.epoch() + forced_leap);
  has_leapt_ = true;
  return decision;
}

Quorum History::quorum_of(const State& state, const Group& group) const {
  return {state.cluster, replicas_, group.id, group.record.founding_epoch(),
          group.layout,  group.code};
}

// Even a catalog that seems to be the original may have been rolled back with its whole disk. So
// it is compared with enough nodes to meet every change, or in the end with enough to repair.
bool History::confirms_catalog(const Quorum& quorum, Time now) const {
  const bool waited = options_.force || now > began_ + options_.fail_after + options_.rejoin_time;
  return quorum.promised >= quorum.meets_changes || (waited && quorum.promised >= quorum.k);
}

History::Decision History::decide_epoch(const State& state, Time now) {
  const auto establishing = [](Proof proof) -> Decision {
    return {[proof](Transaction& change) { return establish(change, proof); }};
  };
  if (state.groups.empty()) return establishing(Proof::continuity);

  bool knows_every_change = true, has_k = false, has_loyal_k = false, is_disputed = false;
  std::vector<std::string> unauthenticated, unheard;
  for (const auto& [id, group] : state.groups) {
    const Quorum quorum = quorum_of(state, group);
    const auto shortfall = [&, own = id](int heard, int needed) {
      return fmt::format("{} of group {}'s {} nodes have answered, and {} are needed", heard, own,
                         quorum.n, needed);
    };
    knows_every_change = knows_every_change && quorum.knows_every_change();
    has_k = has_k || quorum.at_hand >= quorum.k;
    has_loyal_k = has_loyal_k || (quorum.loyal >= quorum.k && confirms_catalog(quorum, now));
    is_disputed = is_disputed || quorum.loyal < quorum.promised;
    if (!quorum.excludes_rivals())
      unauthenticated.push_back(shortfall(quorum.copies, quorum.meets_rivals));
    if (!confirms_catalog(quorum, now))
      unheard.push_back(shortfall(quorum.promised, quorum.meets_changes));
  }
  readable_ = readable_ || knows_every_change;
  if (unauthenticated.empty()) return establishing(Proof::complete);
  if (has_loyal_k && (unheard.empty() || options_.elected)) return establishing(Proof::continuity);
  if (may_force_ && has_k && now >= last_news_ + options_.rejoin_time) {
    if (!has_leapt_) return leap(state);
    Decision decision = establishing(Proof::forced);
    decision.warning = may_be_lost(unauthenticated);
    return decision;
  }

  const bool must_prove = state.cluster.established_epoch() == 0 || is_disputed;
  waiting_for_ = fmt::format(
      "{}: {}. Start the others, or if they are lost and no other controller runs, restart this "
      "one with --force",
      must_prove
          ? "this catalog has been recovered, copied or challenged by another controller, and "
            "nothing is changed until no other can be at work"
          : "nothing is changed until the controller has heard from every group",
      (must_prove || unheard.empty() ? unauthenticated : unheard)[0]);
  return {};
}

History::Decision History::decide_upkeep(const State& state, Time now) {
  waiting_for_.clear();
  readable_ = true;
  may_recover_again_ = may_force_ = false;
  for (const auto& [id, group] : state.groups) {
    if (!active_.contains(id) && (group.record.founding_epoch() == state.cluster.epoch() ||
                                  confirms_catalog(quorum_of(state, group), now)))
      active_.insert(id);
  }

  for (const auto& [group_id, group] : state.groups) {
    const uint32_t id = group_id;
    const pb::GroupRecord& record = group.record;
    const std::vector<Id> previous(group.layout.previous().begin(), group.layout.previous().end());
    if (!previous.empty() && count(state, id, group.layout_sequence, previous) >= group.code.k) {
      return {[id, seen = group.layout](Transaction& change) {
        return settle_holders(change, id, seen);
      }};
    }
    if (!record.forming()) continue;
    if (record.listed_at() == 0 && is_durable(state, id, record.sequence()))
      return changing([id](Transaction& change) { list_group(change, id); });
    if (record.listed_at() > 0 && std::ranges::all_of(state.groups, [&](const auto& other) {
          return is_durable(state, other.first, record.listed_at()) ||
                 (options_.force && !is_active(other.first));
        }))
      return changing([id](Transaction& change) { open_group(change, id); });
  }

  for (auto& [node, peer] : peers_) {
    std::erase_if(peer.wants_to_follow, [&, &own = node](uint32_t group) {
      return !state.groups.contains(group) || state.group(group).is_followed_by(own);
    });
    if (peer.wants_to_follow.empty() || !state.nodes.contains(node)) continue;
    return {[own = node, group = *peer.wants_to_follow.begin()](Transaction& change) {
      return add_follower(change, group, own);
    }};
  }
  return {};
}

}  // namespace mendcast::controller
