// The part of Scheduler that uses the shards of nodes that have returned. It reinstates those nodes
// in failed slots, and cancels a round that their return has made wasteful.
#include <algorithm>

#include "common/base/log.h"
#include "common/model/states.h"
#include "controller/placement/choice.h"
#include "controller/repair/returned_nodes.h"
#include "controller/repair/scheduler.h"

namespace mendcast::controller {

// Returns the spares of which the catalog knows what they have of this group.
std::vector<Id> Scheduler::known_spares() const {
  std::vector<Id> spares = live_spares(*state_, members_, group());
  std::erase_if(spares, [&](const Id& node) {
    return (group().is_followed_by(node) && !activity_.is_audited(node, members_)) ||
           (is_claimed_by_other(node) && !members_.policy.shares_nodes);
  });
  return spares;
}

// A reinstatement is a round in which each newcomer is its own helper. It does not wait for the
// usual trigger, because it costs next to nothing. Returns true if it has done something.
Result<bool> Scheduler::reinstate(const Decision& decision) {
  if (decision.failed.empty() || (decision.replace.empty() && (round_ || now_ < reinstate_at_)))
    return false;
  const std::vector<Reinstatement> chosen = TRY(choose_reinstatements(
      catalog_.store(), *state_, group(), members_, decision.failed, known_spares()));
  if (chosen.empty()) {
    reinstate_at_ = now_ + timeouts_.review;
    return false;
  }
  if (round_) {
    end_round(RoundOutcome::interrupted);
    return true;
  }
  Assignment assignment;
  std::vector<Matrix> rows;
  const Matrix unchanged = Matrix::identity(group().code.rows());
  for (int i = 0; const Reinstatement& one : chosen) {
    const auto slot = static_cast<uint32_t>(one.slot);
    assignment.sources.push_back(one.kept);
    assignment.targets.push_back(
        slot == one.kept.slot ? one.kept
                              : ShardLocation{slot, TRY(next_generation(one.slot)), one.kept.node});
    assignment.plan.transfers.push_back({i, {}, unchanged, {i}});
    assignment.plan.stores.push_back({{i++}, unchanged});
    rows.push_back(one.rows);
  }
  Round round(group_id_, now_, conditions_.unix_ms);
  round.record.set_strategy(reinstatement_name);
  // With --tolerate, the slots that remain can wait, unless the policy finds them urgent again.
  const bool may_wait = settings_.tolerate && !activity_.urgency.at_once;
  begin_round(std::move(round), assignment, rows, may_wait ? std::vector<int>() : decision.due,
              group().code.n - static_cast<int>(chosen.size()));
  return true;
}

// Returns the bytes that cancelling the round would save, or 0 if it is not clearly worth it.
uint64_t Scheduler::saving_from_cancelling() const {
  if (!round_ || is_reinstatement(round_->record) || !state_->groups.contains(group_id_)) return 0;
  const Assignment& round = round_->assignment();
  const std::optional<double> instead =
      cost_of_cancelling(*state_, members_.policy, group(), round_->replaced(), known_spares());
  const double rest = static_cast<double>(round_->remaining_bytes()) * round.plan.rows_sent() /
                      group().code.columns();
  return instead && *instead < clearly_better * rest ? static_cast<uint64_t>(rest - *instead) : 0;
}

// Every slot gets back the rows that it had before the round, so the rank profile holds as it did
// then.
void Scheduler::cancel_round(uint64_t saved_bytes) {
  meter_ledgers();
  const auto change = [this, saved_bytes](Transaction& transaction) {
    return round_->cancel(transaction, members_.policy, saved_bytes, now_);
  };
  const auto on_success = [this] {
    log::info("group {}: round {} is cancelled, because a node that it replaces has come back",
              group_id_, round_->record.number());
    activity_.urgency.postponed = {round_->record.postponed().begin(),
                                   round_->record.postponed().end()};
    for (const ShardLocation& target : round_->assignment().targets)
      activity_.urgency.unfinished.erase(target.node);
    std::exchange(round_, std::nullopt)->log_state();
  };
  actions_.emplace_back(action::Commit{change, on_success, /*takes_spares=*/true});
}

}  // namespace mendcast::controller
