#include "controller/repair/scheduler.h"

#include <algorithm>

#include "common/base/log.h"
#include "controller/repair/drain.h"
#include "controller/repair/retired_shards.h"

namespace mendcast::controller {

Scheduler::Scheduler(const Catalog& catalog, Membership& membership, Guarded<Activity>& activity,
                     const RepairSettings& settings, uint32_t group, uint64_t seed)
    : catalog_(catalog),
      membership_(membership),
      shared_activity_(activity),
      settings_(settings),
      group_id_(group),
      random_(seed) {
  REQUIRE(timeouts_.is_consistent());
}

std::vector<action::Any> Scheduler::next(const Conditions& conditions) {
  conditions_ = conditions;
  now_ = conditions.now;
  state_ = catalog_.state();
  members_ = membership_.view();
  links_.advance(now_);
  activity_.is_queued = false;
  if (now_ >= catalog_backoff_.retry_at) {
    if (const Result<> stepped = step(); !stepped) on_failure(stepped.error());
  }
  if (!batch_ && !survey_ && !activity_.is_queued && actions_.empty()) end_turn();
  // Without connections, the nodes leave the group's multicast address, and end any job.
  if (!batch_ && actions_.empty()) {
    for (const Id& node : std::exchange(connected_, {}))
      actions_.emplace_back(action::Disconnect{node});
  }
  if (batch_ || survey_) membership_.raise_alert();
  publish();
  return std::exchange(actions_, {});
}

bool Scheduler::is_settled() const {
  const auto is_audited = [&](const Id& node) {
    return !members_.is_healthy(node) || activity_.is_audited(node, members_);
  };
  return loaded_at_ && conditions_.is_active && !round_ && !survey_ && !batch_ && passes_.empty() &&
         activity_.last_error.empty() && !activity_.urgency.at_once &&
         members_.count_healthy(group().holders()) == group().code.n &&
         std::ranges::all_of(group().layout.followers(), is_audited);
}

// `margin` is the number of further losses that the data to be repaired survives.
bool Scheduler::take_turn(int margin) {
  if (conditions_.turns == nullptr) return true;
  Turns::Request request{.margin = margin,
                         .throughput = survey_ && !batch_ ? survey_->throughput() : throughput_,
                         .is_rate_limited = conditions_.bytes_per_second > 0};
  for (const ShardLocation& shard : group().wanted()) request.nodes.insert(shard.node);
  activity_.is_queued = !conditions_.turns->take(group_id_, std::move(request));
  return !activity_.is_queued;
}

bool Scheduler::take_turn(const Work& work) {
  const auto placement = group().placements.find(work.placement);
  return placement == group().placements.end() ||
         take_turn(margin_of(*state_, group(), members_, placement->second.shard_locations).nodes);
}

void Scheduler::end_turn() const {
  if (conditions_.turns != nullptr) conditions_.turns->end(group_id_);
}

// A step that commits something ends there, so that the next one sees the result.
Result<> Scheduler::step() {
  if (!loaded_at_) TRY(load());
  if (now_ > catalog_backoff_.retry_at + timeouts_.longest_retry) catalog_backoff_ = {};
  watch_members();
  if (batch_) {
    TRY(supervise());
    if (batch_) start_audits();
    if (!actions_.empty() || batch_) return {};
  }
  if (!state_->groups.contains(group_id_)) {
    if (round_) end_round(RoundOutcome::interrupted);
    return {};
  }
  start_audits();
  if (!conditions_.is_active || verifications_ > 0) return {};
  if (drain_to_end(group(), members_, activity_)) {
    actions_.emplace_back(action::Commit{[this](Transaction& change) {
      return end_drain(change, membership_, group_id_, activity_);
    }});
    return {};
  }
  if (const uint64_t saving = saving_from_cancelling(); saving > 0) {
    cancel_round(saving);
    return {};
  }
  tidy_up();
  // A running round goes first, because another round would leave its rest to dearer rebuilds.
  is_round_waiting_ = TRY(start_work(/*for_round=*/true));
  if (batch_ || (!is_round_waiting_ && TRY(start_round()))) return {};
  if (round_ && !is_round_waiting_) TRY(settle_round());
  if (actions_.empty() && !activity_.is_queued) TRY(start_work(/*for_round=*/false));
  return {};
}

Result<> Scheduler::load() {
  const pb::Round last = TRY(last_round_of(catalog_.store(), group_id_));
  activity_.urgency.postponed = {last.postponed().begin(), last.postponed().end()};
  if (is_running(last)) {
    round_ = TRY(Round::resume(last, group().code, now_, conditions_.unix_ms));
    for (const ShardLocation& target : round_->assignment().targets) {
      activity_.urgency.unfinished.insert(target.node);
      counted_ledger_bytes_[target.node] = conditions_.ledger_bytes(target.node);
    }
    throughput_ = static_cast<double>(last.payload_bytes()) / std::max(last.seconds(), 1e-3);
  }
  loaded_at_ = now_;
  return {};
}

// The targets of a dropped batch may have shards that the catalog lacks, so they are audited again.
void Scheduler::on_failure(const Error& error) {
  back_off(catalog_backoff_, error);
  if (batch_) {
    for (const Id& node : batch_->options().targets) activity_.audited_sessions[node] = 0;
  }
  membership_.claim_spares(group_id_, {});
  batch_.reset();
  transfer_.reset();
  survey_.reset();
  round_.reset();
  loaded_at_.reset();
}

void Scheduler::back_off(Backoff& backoff, const Error& error) const {
  backoff.delay = std::clamp(2 * backoff.delay, timeouts_.first_retry, timeouts_.longest_retry);
  backoff.retry_at = now_ + backoff.delay;
  backoff.error = error.message;
}

// Retries everything at once when a node joins, leaves, becomes unhealthy or fails.
void Scheduler::watch_members() {
  const bool was_asked = activity_.urgency.at_once;
  activity_.urgency.at_once =
      shared_activity_.with([](Activity& shared) { return shared.urgency.at_once; });
  bool has_changed = activity_.urgency.at_once && !was_asked;
  if (has_changed) links_.shorten_outages({});
  // The request outlives a moment in which no round can start, such as while the spares are down.
  for (const Id& node : has_changed ? group().holders() : std::vector<Id>()) {
    if (!members_.is_healthy(node)) activity_.urgency.postponed.insert(node);
  }
  for (const auto& [node, member] : members_.by_id()) {
    const std::tuple seen(member.session, member.liveness, member.is_unhealthy(),
                          member.has_failed());
    if (std::exchange(seen_members_[node], seen) == seen) continue;
    has_changed = true;
    if (!members_.is_healthy(node)) continue;
    links_.forgive(node);
    activity_.urgency.postponed.erase(node);
    if (audits_.contains(node)) audits_[node].backoff = {};
  }
  if (has_changed) {
    for (auto& [work, pass] : passes_) pass.backoff.retry_at = {};
    survey_backoff_.retry_at = {};
  }
  const int up = members_.count_up(group().holders());
  if (up < group().code.k) short_of_helpers_at_ = now_;
  if (up == group().code.n) short_of_helpers_at_.reset();
}

// Returns the least time for which repair waits for a silent node.
Duration Scheduler::stall_timeout() const {
  Duration allowance{};
  for (const Id& node : group().holders()) {
    if (members_.is_up(node)) allowance = std::max(allowance, members_[node].allowance.value());
  }
  return timeouts_.stall + allowance + pacing_allowance(conditions_.bytes_per_second);
}

// Returns for how long `node` has been out of reach, or std::nullopt if it is not, or has failed.
std::optional<Duration> Scheduler::absence_of(const Id& node) const {
  if (members_[node].has_failed()) return std::nullopt;
  if (!members_.is_up(node)) return members_[node].silence;
  const Links::Outage* outage = links_.outage_of(node);
  if (outage == nullptr || !outage->is_worth_waiting_for) return std::nullopt;
  return now_ - outage->since;
}

// A node is audited whenever it joins. A recovered catalog serves reads before it may make changes,
// and reads need the shard locations, so then there is an earlier audit that does not count.
// Audits do not run beside the freeing of shards, because they would add those shards again.
void Scheduler::start_audits() {
  const bool is_for_reads = !conditions_.is_active;
  if (is_freeing_ ||
      (is_for_reads && (state_->cluster.established_epoch() != 0 || !conditions_.serves_reads)))
    return;
  for (const Id& node : group().layout.followers()) {
    NodeAudit& audit = audits_[node];
    const uint64_t session = members_[node].session;
    const bool is_needed = is_for_reads
                               ? members_.is_up(node) && audit.session != session
                               : members_.is_healthy(node) && !activity_.is_audited(node, members_);
    if (!is_needed || audit.is_running || now_ < audit.backoff.retry_at) continue;
    audit = {session, true, is_for_reads, audit.is_optional && audit.session == session,
             audit.backoff};
    actions_.emplace_back(
        action::Audit{node, is_for_reads ? 0 : group().record.sequence(),
                      round_ ? round_->assignment().new_targets() : std::vector<ShardLocation>()});
  }
}

void Scheduler::on_audit(const Id& node, const Result<FoundWrites>& outcome) {
  NodeAudit& audit = audits_[node];
  audit.is_running = false;
  if (audit.is_for_reads) return;
  if (!outcome) return back_off(audit.backoff, outcome.error());
  audit.backoff = {};
  activity_.audited_sessions[node] = audit.session;
  if (round_) round_->cover(*outcome);
}

// A node whose audit keeps failing does not hold other work up.
bool Scheduler::awaits_audit(const Id& node) const {
  const auto found = audits_.find(node);
  const NodeAudit audit = found == audits_.end() ? NodeAudit() : found->second;
  return members_.is_healthy(node) && !activity_.is_audited(node, members_) && !audit.is_optional &&
         (audit.is_running || audit.backoff.error.empty());
}

void Scheduler::tidy_up() {
  if (is_freeing_ || now_ < free_backoff_.retry_at ||
      std::ranges::any_of(audits_, [](const auto& entry) { return entry.second.is_running; }))
    return;
  const std::optional<action::Free> shards = shards_to_free(*state_, group(), members_, activity_);
  is_freeing_ = shards.has_value();
  if (shards) actions_.emplace_back(*shards);
  if (!shards) free_backoff_ = {};
}

void Scheduler::on_free(const Result<>& outcome) {
  is_freeing_ = false;
  if (!outcome) back_off(free_backoff_, outcome.error());
}

// Only one error is shown. Those of repair take priority over those of audits and clean-up.
void Scheduler::publish() {
  std::vector<const Backoff*> backoffs = {&catalog_backoff_, &survey_backoff_};
  activity_.tried_salvages.clear();
  for (const auto& [work, pass] : passes_) {
    backoffs.push_back(&pass.backoff);
    if (pass.is_exhausted) activity_.tried_salvages[work.placement] = pass.key;
  }
  for (const auto& [node, audit] : audits_) {
    if (members_.is_healthy(node)) backoffs.push_back(&audit.backoff);
  }
  backoffs.push_back(&free_backoff_);
  std::erase_if(backoffs, [](const Backoff* backoff) { return backoff->error.empty(); });
  const std::string error = backoffs.empty() ? "" : backoffs[0]->error;
  if (std::exchange(activity_.last_error, error) != error && !error.empty())
    log::warn("group {}: {}; trying again", group_id_, error);
  const bool is_working = transfer_ && passes_[transfer_->work].backoff.error.empty();
  activity_.stuck =
      !backoffs.empty() && backoffs[0]->delay == timeouts_.longest_retry && !is_working;
  activity_.is_transferring = batch_.has_value();
  activity_.round = round_ ? std::optional(round_->summary(now_)) : std::nullopt;
  shared_activity_.with([&](Activity& shared) {
    const bool is_asked = shared.urgency.at_once;
    shared = activity_;
    shared.urgency.at_once = is_asked;
  });
}

}  // namespace mendcast::controller
