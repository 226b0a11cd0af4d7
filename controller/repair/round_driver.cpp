#include "controller/repair/round_driver.h"

namespace mendcast::controller {

Result<> RoundDriver::resume() {
  round_ =
      TRY(Round::resume(catalog_, replicator_, activity_, catalog_.state()->groups.at(group_)));
  if (round_) note_newcomers();
  return {};
}

void RoundDriver::note_newcomers() {
  activity_.with([&](Activity& activity) {
    for (const Holding& target : round_->assignment().targets)
      activity.unfinished.insert(target.node);
  });
}

Result<> RoundDriver::start(std::vector<int> slots, Strategy strategy) {
  const auto lock = assigner_.lock_spares();
  const Snapshot state = catalog_.state();
  const Group& group = state->groups.at(group_);
  // A spare that has failed a probe must not hold up the others.
  if (const size_t trusted = selector_.count_trusted_spares(*state, group, membership_.view());
      trusted > 0)
    slots.resize(std::min(slots.size(), trusted));
  const HelperSelector::Selection selection =
      TRY(selector_.select(*state, group, membership_.view(), slots));
  const auto newcomers = static_cast<int>(slots.size());
  const auto available = static_cast<int>(selection.helpers.size());
  if (!helper_effort(group.code, strategy, newcomers, available)) strategy = Strategy::centralized;

  auto round = std::make_unique<Round>(catalog_, replicator_, activity_, group_);
  HelperSelector::RoundPlan planned = TRY(selector_.plan_round(group, selection, strategy));
  TRY(prober_.probe(planned.assignment, round.get()));
  if (prober_.multicast_failed() && planned.assignment.plan.multicasts()) {
    round->note_multicast_failed();
    strategy = cheapest_without_multicast(group.code, newcomers, available);
    planned = TRY(selector_.plan_round(group, selection, strategy));
  }

  if (round_) TRY(round_->end("interrupted"));
  round_.reset();
  if (const Result<> committed =
          round->commit(planned.assignment, planned.new_rows, strategy, selection.bound.total());
      !committed) {
    activity_.with([](Activity& activity) { activity.round.reset(); });
    return committed.error();
  }
  round_ = std::move(round);
  note_newcomers();
  selector_.note_help(planned.assignment);
  return {};
}

Result<> RoundDriver::advance() {
  if (!round_) return {};
  for (bool moved = true; moved;) moved = TRY(filler_.fill_round(*round_));
  return settle();
}

// Nothing more can be made for the round now. It waits only for a newcomer that may come back.
Result<> RoundDriver::settle() {
  const Snapshot state = catalog_.state();
  const Group& group = state->groups.at(group_);
  const MembershipView members = membership_.view();
  std::vector<Id> newcomers;
  std::string outcome;
  for (const Holding& target : round_->assignment().targets) {
    if (!group.is_current(target) || members[target.node].has_failed()) {
      outcome = "interrupted";
    } else if (members.is_well(target.node)) {
      newcomers.push_back(target.node);
    } else {
      return {};
    }
  }
  // The newcomers' copies of the ledger are part of the round, and of its cost.
  replicator_.await(group_, group.record.sequence(), newcomers, static_cast<int>(newcomers.size()),
                    limits::call_time, stop_);
  // Whatever changed meanwhile may have brought more to do.
  if (TRY(filler_.fill_round(*round_))) return {};
  TRY(round_->end(outcome));
  activity_.with([&](Activity& activity) {
    std::erase_if(activity.unfinished, [&](const Id& node) { return members.is_well(node); });
  });
  round_.reset();
  return {};
}

}  // namespace mendcast::controller
