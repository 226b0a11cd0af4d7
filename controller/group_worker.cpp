#include "controller/group_worker.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/base/signals.h"
#include "controller/audit.h"
#include "controller/policy.h"

namespace mendcast::controller {
namespace {

constexpr Duration look_interval = 25ms;
constexpr Duration first_retry = 100ms;
constexpr Duration longest_retry = 5s;
constexpr Duration catch_up_time = 250ms;

// Changes whenever a node comes, goes or fails.
std::vector<std::pair<uint64_t, Liveness>> attendance(const Roll& roll) {
  std::vector<std::pair<uint64_t, Liveness>> all;
  all.reserve(roll.members.size());
  for (const auto& [node, member] : roll.members) all.emplace_back(member.session, member.liveness);
  return all;
}

}  // namespace

void GroupWorker::run() {
  if (const Result<> resumed = mender_.resume(); !resumed)
    log::error("group {}: {}", group_, resumed.error().message);
  Snapshot seen_state;
  auto seen_attendance = attendance({});
  Duration retry{};
  Time retry_at;
  for (; !stop_.stop_requested(); pause_for(stop_, look_interval)) {
    const Snapshot state = context_.catalog.state();
    const Roll roll = context_.membership.roll();
    const Group& group = state->groups.at(group_);
    const int up = roll.count_up(group.holders());
    if (up < group.code.k) short_of_helpers_at_ = Clock::now();
    if (up == group.code.n) short_of_helpers_at_.reset();
    if (!is_trusted(group, roll)) continue;

    const bool news = attendance(roll) != seen_attendance;
    const bool due = state != seen_state || retry > Duration() || awaits_ledger_ ||
                     is_asked_to_repair() || !due_slots().empty();
    if (!news && (!due || Clock::now() < retry_at)) continue;
    seen_state = state;
    seen_attendance = attendance(roll);

    const Result<> attended = attend(*state, roll);
    retry = attended ? Duration() : std::clamp(2 * retry, first_retry, longest_retry);
    retry_at = Clock::now() + retry;
    const std::string obstacle = attended ? "" : attended.error().message;
    const std::string before = context_.with_activity(group_, [&](Activity& activity) {
      activity.stuck = retry == longest_retry;
      return std::exchange(activity.obstacle, obstacle);
    });
    if (!attended && obstacle != before && !stop_.stop_requested())
      log::warn("group {}: {}; trying again", group_, obstacle);
  }
}

// The catalog might be an old backup. Any change that it lacks is on W nodes, so it is believed
// once it has agreed with enough to meet every such set, or with all that there seem to be.
bool GroupWorker::is_trusted(const Group& group, const Roll& roll) {
  const int up = roll.count_up(group.holders());
  const bool waited = Clock::now() > began_ + context_.settings.fail_after + rejoin_time;
  if (up > group.code.n - group.code.write_quorum() || (waited && up >= group.code.k))
    context_.feeder.trust(group_);
  return context_.feeder.trusts(group_);
}

// Each of these goes ahead whatever became of the others. The first error is the one reported.
Result<> GroupWorker::attend(const State& state, const Roll& roll) {
  const Result<> audited = audit_newly_joined(state.groups.at(group_), roll);
  const Result<> started = repair_if_due();
  const Result<> mended = mender_.mend([&] { return started && !due_slots().empty(); });
  const Result<> drained = finish_drains();
  const Result<> freed = audited && !awaits_ledger_ ? free_retired() : Result<>();
  for (const Result<>& outcome : {started, mended, audited, drained, freed}) TRY(outcome);
  return {};
}

Result<> GroupWorker::audit_newly_joined(const Group& group, const Roll& roll) {
  Result<> outcome;
  awaits_ledger_ = false;
  for (const Id& node : group.layout.followers()) {
    if (!roll.is_up(node) || is_audited(node, roll)) continue;
    // Its tombstones come first, so that it does not list what it is about to delete.
    if (!context_.feeder.await(group_, group.record.sequence(), {node}, 1, catch_up_time, stop_)) {
      awaits_ledger_ = true;
      if (roll[node].presence > limits::call_time)
        outcome = fail(ErrorKind::unavailable, "{} is behind with its ledger",
                       context_.catalog.state()->node(node).name());
    } else if (const Result<> audited = audit(context_, group_, node, stop_); !audited) {
      outcome = audited;
    } else {
      context_.with_activity(group_, [&](Activity& activity) {
        activity.audited_sessions[node] = roll[node].session;
      });
    }
  }
  return outcome;
}

bool GroupWorker::is_audited(const Id& node, const Roll& roll) {
  return context_.with_activity(
      group_, [&](Activity& activity) { return activity.vouches_for(node, roll); });
}

bool GroupWorker::is_asked_to_repair() {
  return context_.with_activity(group_, [](Activity& activity) { return activity.repair_at_once; });
}

std::vector<int> GroupWorker::due_slots() {
  const bool at_once = is_asked_to_repair();
  // When a partition heals, the first k nodes back must not set off the replacement of the rest.
  if (!at_once && short_of_helpers_at_ && Clock::now() < *short_of_helpers_at_ + rejoin_time)
    return {};
  const Snapshot state = context_.catalog.state();
  return decide(*state, state->groups.at(group_), context_.membership.roll(), context_.settings,
                at_once)
      .replace;
}

Result<> GroupWorker::repair_if_due() {
  const bool at_once = is_asked_to_repair();
  const std::vector<int> slots = due_slots();
  if (!slots.empty()) TRY(mender_.start_round(slots));
  // The order stands while it is being carried out one slot at a time.
  const bool more = context_.settings.strategy == Strategy::single && !slots.empty();
  if (at_once && !more)
    context_.with_activity(group_, [](Activity& activity) { activity.repair_at_once = false; });
  return {};
}

// A slot changes hands only when the successor has all that the holder has.
Result<> GroupWorker::finish_drains() {
  if (const Snapshot state = context_.catalog.state();
      std::ssize(state->groups.at(group_).wanted()) == state->groups.at(group_).code.n)
    return {};
  return context_.catalog.update([&](Transaction& change) -> Result<> {
    const Group& group = change.state().groups.at(group_);
    const Roll roll = context_.membership.roll();
    pb::Layout layout = group.layout;
    for (const Holding& heir : group.wanted()) {
      if (group.is_current(heir)) continue;
      const Holding holder = group.current(heir.slot);
      const bool has_all = std::ranges::none_of(group.placements, [&](const auto& entry) {
        return entry.second.holdings.contains(holder) && !entry.second.holdings.contains(heir);
      });
      const bool ready = has_all && is_audited(heir.node, roll);
      if (!ready && roll[heir.node].liveness != Liveness::failed) continue;
      log::info("the drain of {} to {} {}", change.state().node(holder.node).name(),
                change.state().node(heir.node).name(),
                ready ? "is done" : "is called off, as that has failed");
      if (ready) context_.membership.note_drained(holder.node);
      if (ready) layout.mutable_slots(heir.slot)->set_node(heir.node);
      layout.mutable_slots(heir.slot)->clear_successor();
      return change.set_layout(group_, layout);
    }
    return {};
  });
}

// Retired shards may be the last copies, so they stay until their objects have all n again.
Result<> GroupWorker::free_retired() {
  const Snapshot state = context_.catalog.state();
  const Group& group = state->groups.at(group_);
  const Roll roll = context_.membership.roll();
  for (const auto& [id, placement] : group.placements) {
    const auto is_sure = [&, &holdings = placement.holdings](const Holding& holding) {
      return holdings.contains(holding) && is_audited(holding.node, roll);
    };
    if (!std::ranges::all_of(group.wanted(), is_sure)) continue;
    const auto retired = std::ranges::find_if(placement.holdings, [&](const Holding& holding) {
      return group.is_retired(holding) &&
             (roll.is_up(holding.node) || !state->nodes.contains(holding.node));
    });
    if (retired != placement.holdings.end()) TRY(free_shards(id, *retired));
  }
  return {};
}

Result<> GroupWorker::free_shards(const Id& placement, const Holding& holding) {
  for (Id after;;) {
    const std::vector<pb::Write> writes =
        TRY(context_.catalog.members(group_, placement, after, limits::page_entries));
    if (writes.empty()) return {};
    after = writes.back().id();
    pb::NodeRequest request;
    *request.mutable_drop()->mutable_seat() = make_seat(group_, holding.slot, holding.generation);
    for (const pb::Write& write : writes) request.mutable_drop()->add_writes(write.id());
    if (context_.catalog.state()->nodes.contains(holding.node))
      TRY(context_.ask<pb::Empty>(holding.node, request, stop_));
    TRY(context_.catalog.update([&](Transaction& change) -> Result<> {
      for (const pb::Write& write : writes) TRY(change.amend(group_, write.id(), {}, {holding}));
      return {};
    }));
  }
}

}  // namespace mendcast::controller
