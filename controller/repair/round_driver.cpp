#include "controller/repair/round_driver.h"

#include "common/base/log.h"
#include "controller/repair/link_survey.h"

namespace mendcast::controller {

Result<> RoundDriver::resume() {
  round_ = TRY(Round::resume(catalog_, replicator_, activity_, catalog_.state()->group(group_)));
  if (round_) note_newcomers();
  return {};
}

void RoundDriver::note_newcomers() {
  activity_.with([&](Activity& activity) {
    for (const ShardLocation& target : round_->assignment().targets)
      activity.unfinished.insert(target.node);
  });
}

void RoundDriver::note_slow_helpers(const State& state, const HelperSelector::Selection& selection,
                                    const Speeds& speeds) {
  for (size_t i = 0; i < speeds.size(); ++i) {
    if (speeds[i] == selection.speeds[i]) continue;
    const Id& node = state.group(group_).current(selection.helpers[i]).node;
    if (speeds[i] == 0) {
      selector_.avoid({node});
      log::warn(
          "group {}: a newcomer receives nothing from {}, so that helper is left out; check UDP "
          "and multicast "
          "between them",
          group_, state.node(node).name());
    } else {
      membership_.note_slow(node);
      log::warn(
          "group {}: {} reaches the newcomers at {:.2g}% of the others' speed, so it sends less or "
          "nothing; check its link",
          group_, state.node(node).name(), 100 * speeds[i]);
    }
  }
}

Result<> RoundDriver::start(std::vector<int> slots, Strategy strategy) {
  const auto lock = assigner_.lock_spares();
  const Snapshot state = catalog_.state();
  const Group& group = state->group(group_);
  // A spare that has failed a probe must not hold up the others.
  if (const size_t trusted = selector_.count_trusted_spares(*state, group, membership_.view());
      trusted > 0)
    slots.resize(std::min(slots.size(), trusted));
  const HelperSelector::Selection selection =
      TRY(selector_.select(*state, group, membership_.view(), slots));

  auto round = std::make_unique<Round>(catalog_, replicator_, activity_, group_);
  const auto plan = [&](Strategy wanted) -> Result<HelperSelector::RoundPlan> {
    const Speeds speeds =
        TRY(LinkSurvey(runner_, selector_, group, selection, *round).measure(multicasts(wanted)));
    note_slow_helpers(*state, selection, speeds);
    return selector_.plan_round(group, selection, speeds, wanted);
  };
  HelperSelector::RoundPlan planned = TRY(plan(strategy));
  TRY(prober_.probe(planned.assignment, round.get()));
  if (prober_.multicast_failed() && planned.assignment.plan.multicasts()) {
    round->note_multicast_failed();
    planned = TRY(plan(
        cheapest_unicast_strategy(group.code, std::ssize(slots), std::ssize(selection.helpers))));
  }

  TRY(interrupt());
  if (const Result<> committed = round->commit(planned.assignment, planned.new_rows,
                                               planned.strategy, selection.bound.total());
      !committed) {
    activity_.with([](Activity& activity) { activity.round.reset(); });
    return committed.error();
  }
  round_ = std::move(round);
  note_newcomers();
  selector_.note_help(planned.assignment);
  return {};
}

Result<> RoundDriver::interrupt() {
  if (round_) TRY(round_->end(RoundOutcome::interrupted));
  round_.reset();
  return {};
}

Result<> RoundDriver::advance() {
  if (!round_) return {};
  for (bool moved = true; moved;) moved = TRY(filler_.fill_round(*round_));
  return settle();
}

// Ends the round, now that no more of its shards can be built. The round stays open only while a
// newcomer is down or unhealthy and may still come back.
Result<> RoundDriver::settle() {
  const Snapshot state = catalog_.state();
  const Group& group = state->group(group_);
  const MembershipView members = membership_.view();
  std::vector<Id> newcomers;
  bool has_lost_newcomer = false;
  for (const ShardLocation& target : round_->assignment().targets) {
    if (!group.is_current(target) || members[target.node].has_failed()) {
      has_lost_newcomer = true;
    } else if (members.is_healthy(target.node)) {
      newcomers.push_back(target.node);
    } else {
      return {};
    }
  }
  // Replicating the ledger to the newcomers is part of the round, and counts towards its traffic.
  replicator_.await(group_, group.record.sequence(), newcomers, static_cast<int>(newcomers.size()),
                    limits::call_timeout, stop_);
  // Changes during that wait may have created more work.
  if (TRY(filler_.fill_round(*round_))) return {};
  TRY(has_lost_newcomer ? round_->end(RoundOutcome::interrupted) : round_->finish());
  activity_.with([&](Activity& activity) {
    std::erase_if(activity.unfinished, [&](const Id& node) { return members.is_healthy(node); });
  });
  round_.reset();
  return {};
}

}  // namespace mendcast::controller
