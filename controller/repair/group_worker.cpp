#include "controller/repair/group_worker.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/base/signals.h"
#include "controller/repair/drain.h"
#include "controller/repair/policy.h"
#include "controller/repair/retired_shards.h"
#include "controller/scrub/audit.h"

namespace mendcast::controller {
namespace {

constexpr Duration poll_interval = 25ms;
constexpr Duration first_retry = 100ms;
constexpr Duration longest_retry = 5s;
constexpr Duration catch_up_time = 250ms;

// Returns a value that changes whenever a node joins, leaves, becomes unhealthy or fails.
std::vector<std::tuple<uint64_t, Liveness, bool, bool>> sessions_of(const MembershipView& members) {
  std::vector<std::tuple<uint64_t, Liveness, bool, bool>> all;
  all.reserve(members.by_id().size());
  for (const auto& [node, member] : members.by_id())
    all.emplace_back(member.session, member.liveness, member.is_unhealthy(), member.has_failed());
  return all;
}

}  // namespace

void GroupWorker::run() {
  if (const Result<> resumed = rounds_.resume(); !resumed)
    log::error("group {}: {}", group_, resumed.error().message);
  Snapshot seen_state;
  auto seen_sessions = sessions_of({});
  Duration retry{};
  Time retry_at;
  for (; !stop_.stop_requested(); pause_for(stop_, poll_interval)) {
    const Snapshot state = catalog_.state();
    const MembershipView members = membership_.view();
    const Group& group = state->group(group_);
    if (!state->groups.contains(group_)) return clean_up(group);
    const int up = members.count_up(group.holders());
    if (up < group.code.k) short_of_helpers_at_ = Clock::now();
    if (up == group.code.n) short_of_helpers_at_.reset();
    if (!replicator_.is_active(group_)) {
      if (state->cluster.established_epoch() == 0) audit_for_reads(group, members);
      continue;
    }

    const bool members_changed = sessions_of(members) != seen_sessions;
    const bool due = state != seen_state || retry > Duration() || awaits_ledger_ ||
                     is_asked_to_repair() || !due_slots().empty();
    if (!members_changed && (!due || Clock::now() < retry_at)) continue;
    seen_state = state;
    seen_sessions = sessions_of(members);

    const Result<> worked = do_due_work(group, members);
    retry = worked ? Duration() : std::clamp(2 * retry, first_retry, longest_retry);
    retry_at = Clock::now() + retry;
    const std::string last_error = worked ? "" : worked.error().message;
    const std::string before = activity_.with([&](Activity& activity) {
      activity.stuck = retry == longest_retry;
      return std::exchange(activity.last_error, last_error);
    });
    if (!worked && last_error != before && !stop_.stop_requested())
      log::warn("group {}: {}; trying again", group_, last_error);
  }
}

void GroupWorker::clean_up(const Group& retired) {
  best_effort(rounds_.interrupt());
  for (const Id& node : retired.layout.followers()) checker_.note_no_orphans(group_, node);
  activity_.set({});
}

// A recovered catalog serves reads before it is allowed to make changes. Reads need the shard
// locations, which only an audit can supply.
void GroupWorker::audit_for_reads(const Group& group, const MembershipView& members) {
  if (!replicator_.why_no_reads().empty()) return;
  for (const Id& node : group.layout.followers()) {
    if (!members.is_up(node) || audited_for_reads_[node] == members[node].session) continue;
    audited_for_reads_[node] = members[node].session;
    best_effort(audit(catalog_, nodes_, checker_, group_, node, stop_));
  }
}

// Runs each task even if an earlier one has failed, and returns one error: repair errors take
// priority over those of audits, drains and clean-up.
Result<> GroupWorker::do_due_work(const Group& group, const MembershipView& members) {
  const Result<> audited = audit_newly_joined(group, members);
  const Result<> started = repair_if_due();
  const Result<> advanced = rounds_.advance();
  const Result<> filled =
      filler_.fill_rest(rounds_.running(), [&] { return started && !due_slots().empty(); });
  filler_.release_nodes();
  const Activity activity = activity_.copy();
  const Result<> drained = finish_drain(catalog_, membership_, group_, activity);
  const Result<> freed =
      audited && !awaits_ledger_
          ? free_retired_shards(catalog_, membership_, nodes_, group_, activity, stop_)
          : Result<>();
  for (const Result<>& outcome : {started, advanced, filled, audited, drained, freed}) TRY(outcome);
  return {};
}

Result<> GroupWorker::audit_newly_joined(const Group& group, const MembershipView& members) {
  Result<> outcome;
  awaits_ledger_ = false;
  for (const Id& node : group.layout.followers()) {
    if (!members.is_healthy(node) || is_audited(node, members)) continue;
    // Wait until the node has its tombstones, so that it does not list shards it is about to
    // delete.
    if (!replicator_.await(group_, group.record.sequence(), {node}, 1, catch_up_time, stop_)) {
      awaits_ledger_ = true;
      if (members[node].connected_for > limits::call_timeout)
        outcome = fail(ErrorKind::unavailable, "{}'s ledger replica is behind",
                       catalog_.state()->node(node).name());
    } else if (const Result<> audited = audit(catalog_, nodes_, checker_, group_, node, stop_);
               !audited) {
      outcome = audited;
    } else {
      activity_.with(
          [&](Activity& activity) { activity.audited_sessions[node] = members[node].session; });
    }
  }
  return outcome;
}

bool GroupWorker::is_audited(const Id& node, const MembershipView& members) {
  return activity_.with([&](Activity& activity) { return activity.is_audited(node, members); });
}

bool GroupWorker::is_asked_to_repair() {
  return activity_.with([](Activity& activity) { return activity.repair_at_once; });
}

std::vector<int> GroupWorker::due_slots() {
  const bool at_once = is_asked_to_repair();
  // When a partition heals, the first k nodes to return must not trigger the replacement of the
  // rest.
  if (!at_once && short_of_helpers_at_ && Clock::now() < *short_of_helpers_at_ + rejoin_time)
    return {};
  const Snapshot state = catalog_.state();
  return decide(*state, state->group(group_), membership_.view(), settings_, at_once,
                activity_.with([](Activity& activity) { return activity.unfinished; }))
      .replace;
}

Result<> GroupWorker::repair_if_due() {
  const bool at_once = is_asked_to_repair();
  const std::vector<int> slots = due_slots();
  if (!slots.empty()) TRY(rounds_.start(slots, settings_.strategy));
  // The `single` strategy repairs one slot per round, so the request stays set until none is left.
  const bool more = settings_.strategy == Strategy::single && !slots.empty();
  if (at_once && !more) activity_.with([](Activity& activity) { activity.repair_at_once = false; });
  return {};
}

}  // namespace mendcast::controller
