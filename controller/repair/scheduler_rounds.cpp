// The part of Scheduler that starts and ends rounds.
#include <algorithm>

#include "common/base/log.h"
#include "common/base/text.h"
#include "common/multicast/datagram.h"
#include "controller/placement/choice.h"
#include "controller/placement/spare_space.h"
#include "controller/repair/addresses.h"
#include "controller/repair/job_message.h"
#include "controller/repair/returned_nodes.h"
#include "controller/repair/scheduler.h"

namespace mendcast::controller {

// Returns a generation that the slot has never had. After a start with --force it skips ahead,
// because the absent nodes may have used the next few generations for different rows.
Result<uint32_t> Scheduler::next_generation(int slot) const {
  uint32_t generation =
      std::max(group().current(slot).generation + 1, state_->cluster.forced_epoch());
  while (TRY(catalog_.store().get(keys::rows(make_slot_generation(group_id_, slot, generation)))))
    ++generation;
  return generation;
}

// When a partition heals, the first k nodes to return must not trigger the replacement of the rest.
Decision Scheduler::due_round() const {
  if (!activity_.urgency.at_once && short_of_helpers_at_ &&
      now_ < *short_of_helpers_at_ + rejoin_time)
    return {};
  return decide(*state_, group(), members_, settings_, activity_.urgency);
}

// The plan is final, so it is worth a short wait for a helper or a spare that has just gone quiet.
// Helpers are ranked by the shards that they have, which takes a first audit. A spare that has come
// back may have shards that make the round needless.
bool Scheduler::should_delay_plan(const Decision& decision) const {
  return std::ranges::any_of(members_.by_id(), [&](const auto& entry) {
    const auto& [node, member] = entry;
    const std::optional<int> slot = group().slot_of(node);
    const bool is_helper = slot && std::ranges::count(decision.due, *slot) == 0;
    const bool is_spare = is_free_to_join(*state_, members_.policy, group(), node);
    const bool is_wanted_spare =
        is_spare && !member.is_in_maintenance() &&
        (member.claimed_by == group_id_ || decision.replace.size() < decision.due.size());
    const std::optional<Duration> absence = absence_of(node);
    return ((is_helper || is_wanted_spare) && absence && *absence < stall_timeout()) ||
           (is_helper && awaits_audit(node) && !activity_.audited_sessions.contains(node)) ||
           (is_spare && group().is_followed_by(node) && awaits_audit(node));
  });
}

// Takes the survey's next step. Returns false if there is no survey, or it has failed for now.
Result<bool> Scheduler::start_round() {
  const Decision decision = due_round();
  const auto abandon = [&](const std::optional<Error>& error) {
    if (survey_) membership_.claim_spares(group_id_, {});
    survey_.reset();
    if (error) back_off(survey_backoff_, *error);
    if (error) links_.shorten_outages(timeouts_.longest_retry);
    return false;
  };
  if (TRY(reinstate(decision))) return true;
  if (decision.replace.empty()) {
    survey_backoff_ = {};
    if (activity_.urgency.at_once)
      shared_activity_.with([](Activity& shared) { shared.urgency.at_once = false; });
    return abandon(std::nullopt);
  }
  if (now_ < survey_backoff_.retry_at) return false;
  if (!take_turn(members_.count_healthy(group().holders()) - group().code.k)) {
    abandon(std::nullopt);
    return true;
  }
  if (!survey_) {
    survey_.emplace(Round(group_id_, now_, conditions_.unix_ms), links_, !settings_.named_strategy);
  }
  if (should_delay_plan(decision)) return true;

  std::vector<int> helpers = rank_helpers(group(), members_, rounds_helped_);
  std::erase_if(helpers, [&](int slot) { return std::ranges::count(decision.replace, slot) > 0; });
  const std::optional<std::vector<ShardLocation>> claimed = TRY(choose_newcomers(decision.replace));
  if (!claimed) return true;
  const std::vector<ShardLocation>& targets = *claimed;
  if (targets.empty() || survey_->is_exhausted())
    return abandon(fail(ErrorKind::unavailable,
                        "no spare is free and within reach; is UDP blocked, or do the nodes use "
                        "different IP versions?"));
  const auto outline_for = [&](std::vector<ShardLocation> newcomers) {
    const PlanChooser planner = chooser(std::move(newcomers));
    Speeds speeds = survey_->speeds_of(group(), helpers);
    Speeds healthy = speeds;
    for (size_t i = 0; i < helpers.size(); ++i) {
      if (!members_.is_healthy(group().current(helpers[i]).node)) healthy[i] = 0;
    }
    const auto outline = planner.outline_round(helpers, healthy);
    return outline ? outline : planner.outline_round(helpers, speeds);
  };
  std::optional<PlanChooser::Outline> outline = outline_for(targets);
  if (!outline) {
    // Other spares may do better. Spares that can each be reached, but not together, take turns.
    bool has_unreachable = false;
    for (const ShardLocation& target : targets) {
      outline = outline_for({target});
      if (outline) continue;
      links_.note_unfit(target.node, fail(ErrorKind::unavailable, "too few helpers reach {}",
                                          name_of(target.node)));
      has_unreachable = true;
    }
    if (has_unreachable) return true;
  }
  std::optional<Survey::Probe> probe = survey_->next_probe(group(), *outline, helpers);
  if (!probe) TRY(commit_round(*outline, helpers, decision));
  if (probe) start_probe(*std::move(probe));
  return true;
}

// Claims spares for as many of `slots` as it can. Returns std::nullopt if another group has claimed
// one of the best, so that the choice has to be made again.
Result<std::optional<std::vector<ShardLocation>>> Scheduler::choose_newcomers(
    const std::vector<int>& slots) {
  const Disks disks(*state_, members_);
  const GroupSlots& placed = disks.groups.at(group_id_);
  std::vector<size_t> usable = spares_for(disks, placed);
  std::erase_if(usable, [&](size_t disk) {
    const Id& node = disks.all[disk].node;
    return links_.outage_of(node) != nullptr || (is_claimed_by_other(node) && !disks.shares_nodes);
  });
  std::vector<Id> spares;
  for (const size_t disk : choose_replacements(disks, placed, slots, usable))
    spares.push_back(disks.all[disk].node);
  if (!membership_.claim_spares(group_id_, spares))
    return std::optional<std::vector<ShardLocation>>();
  std::ranges::sort(spares, natural_less, [&](const Id& node) { return name_of(node); });
  std::vector<ShardLocation> targets;
  for (const Id& spare : spares) {
    const int slot = slots[targets.size()];
    targets.push_back({static_cast<uint32_t>(slot), TRY(next_generation(slot)), spare});
  }
  return std::optional(std::move(targets));
}

void Scheduler::start_probe(Survey::Probe probe) {
  batch_.emplace(Batch::Options{std::move(probe.streams),
                                {},
                                multicast::default_datagram_bytes,
                                probe.burst_bytes,
                                timeouts_.burst},
                 *state_, links_, timeouts_, now_);
  const std::string multicast = multicast_for_repair(*state_, group_id_, settings_);
  for (const auto& [node, party] : batch_->parties()) {
    actions_.emplace_back(action::Send{
        node, probe_for(node, *state_, group_id_, multicast, batch_->options().streams)});
    connected_.insert(node);
  }
}

// The round records its plan before routing, so that each batch can be routed afresh.
Result<> Scheduler::commit_round(const PlanChooser::Outline& outline,
                                 const std::vector<int>& helpers, const Decision& decision) {
  if (round_) {
    end_round(RoundOutcome::interrupted);
    return {};
  }
  const Assignment& routed = outline.routed;
  std::vector<int> lost;
  lost.reserve(routed.targets.size());
  for (const ShardLocation& target : routed.targets) lost.push_back(static_cast<int>(target.slot));
  const std::vector<Matrix> former =
      TRY(former_rows(catalog_.store(), *state_, group(), members_, routed.targets));
  const Repair repair = TRY(plan_repair(group().code, outline.strategy, group().generator, lost,
                                        helpers, random_, outline.speeds, former));
  for (size_t i = 0; i < helpers.size(); ++i) {
    const Id node = group().current(helpers[i]).node;
    if (outline.speeds[i] == 0 && members_.is_healthy(node)) {
      log::warn(
          "group {}: a newcomer receives nothing from {}, so that helper is left out; check UDP "
          "and multicast between them",
          group_id_, name_of(node));
    } else if (outline.speeds[i] > 0 && outline.speeds[i] < 1) {
      membership_.note_slow(node);
      log::warn(
          "group {}: {} reaches the newcomers at {:.2g}% of the others' speed, so it sends less or "
          "nothing; check its link",
          group_id_, name_of(node), 100 * outline.speeds[i]);
    }
  }
  for (const ShardLocation& source : routed.sources) ++rounds_helped_[source.node];

  if (survey_->throughput() > 0) throughput_ = survey_->throughput();
  Round& round = survey_->round;
  Strategy shown = outline.strategy;
  if (repair.plan.multicasts() && !routed.plan.multicasts())
    shown = routed.plan.relay_depth() > 0 ? Strategy::centralized : Strategy::unicast;
  round.record.set_strategy(to_string(shown));
  note_multicast_problem(routed, &round);
  begin_round(round, {repair.plan, routed.sources, routed.targets}, repair.new_rows, decision.due,
              static_cast<int>(helpers.size()));
  return {};
}

// The slots that are `due`, but are not among the targets, are postponed.
void Scheduler::begin_round(Round round, const Assignment& assignment,
                            const std::vector<Matrix>& rows, const std::vector<int>& due,
                            int helpers) {
  round.record.set_bound_packets(
      repair_cost(group().code, static_cast<int>(assignment.targets.size()), helpers)
          .value_or(RepairCost())
          .total());
  round.record.set_is_requested(
      activity_.urgency.at_once || std::ranges::any_of(due, [&](int slot) {
        return activity_.urgency.postponed.contains(group().current(slot).node);
      }));
  for (const int slot : due) {
    if (std::ranges::count(assignment.targets, static_cast<uint32_t>(slot), &ShardLocation::slot) ==
        0)
      round.record.add_postponed(group().current(slot).node);
  }
  survey_.reset();

  // The round appears in the activity before it does in the catalog, which status relies on.
  const auto change = [this, planned = std::move(round), assignment,
                       rows](Transaction& transaction) -> Result<> {
    round_ = planned;
    TRY(round_->commit(transaction, members_.policy, assignment, rows));
    round_->save(transaction, now_);
    publish();
    return {};
  };
  const auto on_success = [this] {
    round_->log_state();
    survey_backoff_ = {};
    membership_.claim_spares(group_id_, {});
    activity_.urgency.postponed = {round_->record.postponed().begin(),
                                   round_->record.postponed().end()};
    shared_activity_.with([](Activity& shared) { shared.urgency.at_once = false; });
    for (const ShardLocation& target : round_->assignment().targets) {
      activity_.urgency.unfinished.insert(target.node);
      NodeAudit& audit = audits_[target.node];
      if (!audit.is_running)
        audit = {.session = members_[target.node].session, .is_optional = true};
      activity_.audited_sessions.erase(target.node);
    }
  };
  counted_ledger_bytes_.clear();
  for (const ShardLocation& target : assignment.targets)
    counted_ledger_bytes_[target.node] = conditions_.ledger_bytes(target.node);
  actions_.emplace_back(action::Commit{change, on_success, /*takes_spares=*/true});
}

// Call it once `assignment` is known to work. `round` may be null.
void Scheduler::note_multicast_problem(const Assignment& assignment, Round* round) {
  if (assignment.targets.size() < 2 || !multicasts(settings_.strategy())) return;
  const std::string problem = assignment.plan.multicasts() ? "" : links_.multicast_problem();
  if (problem.empty() && !assignment.plan.multicasts()) return;
  if (std::exchange(activity_.multicast_problem, problem).empty() && !problem.empty()) {
    log::warn(
        "group {}: {}, so repair uses unicast; check how switches (IGMP) and access points treat "
        "{}",
        group_id_, problem, multicast_for_repair(*state_, group_id_, settings_));
  }
  if (round == nullptr || problem.empty() || round->record.multicast_failed()) return;
  round->record.set_multicast_failed(true);
  round->record.set_multicast_problem(problem);
}

// Ends the round, now that no more of its shards can be built. It stays open while a newcomer is
// down or unhealthy and may still come back. The newcomers' audits come first: they wait for the
// ledger, whose replication is part of the round.
Result<> Scheduler::settle_round() {
  for (const auto& [work, pass] : passes_) {
    if (work.priority == Work::Priority::round && !pass.is_exhausted) return {};
    if (work.priority == Work::Priority::round &&
        std::ranges::any_of(group().layout.followers(),
                            [&](const Id& node) { return awaits_audit(node); }))
      return {};
  }
  bool has_lost_newcomer = false, must_wait = false;
  for (const ShardLocation& target : round_->assignment().targets) {
    audits_[target.node].is_optional = false;
    const bool is_lost =
        !group().is_current(target) ||
        (members_[target.node].has_failed() && !members_[target.node].is_in_maintenance());
    has_lost_newcomer = has_lost_newcomer || is_lost;
    must_wait =
        must_wait || (!is_lost && (!members_.is_healthy(target.node) || awaits_audit(target.node)));
  }
  if (must_wait) return {};
  std::erase_if(activity_.urgency.unfinished,
                [&](const Id& node) { return members_.is_healthy(node); });
  if (!has_lost_newcomer) TRY(round_->name_unrepaired(catalog_, group()));
  end_round(has_lost_newcomer                     ? RoundOutcome::interrupted
            : round_->record.unrepaired().empty() ? RoundOutcome::done
                                                  : RoundOutcome::incomplete);
  return {};
}

// The round ends in the catalog before it leaves the activity, which status relies on.
void Scheduler::end_round(RoundOutcome outcome) {
  meter_ledgers();
  const auto change = [this, outcome](Transaction& transaction) {
    round_->end(transaction, outcome, now_);
    return Result<>();
  };
  actions_.emplace_back(
      action::Commit{change, [this] { std::exchange(round_, std::nullopt)->log_state(); }});
}

void Scheduler::meter_ledgers() {
  for (auto& [node, counted] : counted_ledger_bytes_) {
    const uint64_t total = conditions_.ledger_bytes(node);
    round_->meter({.wire_bytes = total - std::exchange(counted, total)});
  }
}

}  // namespace mendcast::controller
