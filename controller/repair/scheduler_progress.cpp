// The part of Scheduler that watches a running batch or probe. It records what has been stored, and
// decides whether to wait for a batch that is held up, or to stop it and change the plan.
#include <algorithm>

#include "common/base/log.h"
#include "common/base/units.h"
#include "common/multicast/datagram.h"
#include "controller/repair/scheduler.h"

namespace mendcast::controller {
namespace {

// Adds `bytes` to the drain, rebuild or backfill total. A batch with several targets is classified
// by its first target.
void meter_outside_round(Transaction& change, uint32_t group, const ShardLocation& target,
                         bool was_damaged, uint64_t bytes) {
  pb::RebuildBytes& sent = *change.edit_cluster().mutable_rebuild_bytes();
  if (!change.state().group(group).is_current(target)) {
    sent.set_drain(sent.drain() + bytes);
  } else if (was_damaged) {
    sent.set_rebuild(sent.rebuild() + bytes);
  } else {
    sent.set_backfill(sent.backfill() + bytes);
  }
}

}  // namespace

void Scheduler::on_prepared(const Id& node, const pb::JobPrepared& prepared, Time now) {
  if (batch_ && batch_->parties().contains(node)) batch_->on_prepared(node, prepared, now);
}

void Scheduler::on_broken(const Id& node, const Error& error) {
  if (batch_ && batch_->parties().contains(node)) batch_->on_broken(node, error);
}

void Scheduler::on_progress(const Id& node, const pb::JobProgress& progress, uint64_t wire_bytes,
                            Time now) {
  if (!batch_ || !batch_->parties().contains(node)) return;
  Traffic traffic = batch_->on_progress(node, progress, now);
  const bool is_local = transfer_ && transfer_->is_local;
  if (transfer_) transfer_->payload_bytes += traffic.payload_bytes;
  if (is_local) traffic = {.read_bytes = traffic.read_bytes};
  traffic.wire_bytes += wire_bytes;
  if (!transfer_) return survey_->round.meter(traffic);
  if (transfer_->is_for_round()) round_->meter(traffic);
  if (const double throughput = traffic.payload_bytes > 0 ? batch_->throughput() : 0;
      throughput > 0)
    throughput_ = throughput;
  transfer_->unrecorded_wire_bytes += traffic.wire_bytes;
  if (!is_local && (traffic.payload_bytes > 0 || progress.built_bytes() > 0))
    membership_.note_repair_traffic(node);
  const auto target = std::ranges::find(transfer_->assignment.targets, node, &ShardLocation::node);
  for (const uint32_t position : progress.stored()) {
    if (target != transfer_->assignment.targets.end() && position < transfer_->writes.size())
      transfer_->unrecorded.emplace(position, *target);
  }
}

Result<> Scheduler::supervise() {
  const bool is_review_due = now_ >= review_at_;
  if (is_review_due) review_at_ = now_ + timeouts_.review;
  if (is_review_due && !batch_->is_stopping() &&
      (TRY(should_stop_waiting()) ||
       (transfer_ && (should_yield() || has_lost_turn() || TRY(should_change_plan())))))
    batch_->stop();
  const uint64_t rate = transfer_ && transfer_->is_local ? 0 : conditions_.bytes_per_second;
  const bool has_ended = batch_->advance(members_, rate, now_, actions_);
  if (transfer_ && (has_ended || is_review_due)) record_progress();
  if (!has_ended) return {};

  const bool has_culprit = note_faults();
  if (transfer_) conclude_batch(has_culprit);
  if (!transfer_) survey_->conclude(*batch_);
  transfer_.reset();
  batch_.reset();
  return {};
}

// Stopping a batch discards the rows that the targets have received, but not yet been able to use.
// Returns the time that it takes to send those again.
Duration Scheduler::discard_time() const {
  if (!transfer_) return {};
  const double rows = transfer_->assignment.plan.rows_sent();
  const double sent = static_cast<double>(transfer_->payload_bytes) * group().code.columns() / rows;
  return time_for(std::max(0.0, sent - static_cast<double>(batch_->built_bytes())), rows);
}

// A node that is up may take long to prepare, for it may be verifying a large partial shard. A
// target with a hung disk would report for ever that it is syncing.
Result<bool> Scheduler::should_stop_waiting() {
  bool are_all_present = true, has_any_failed = false;
  for (const auto& [node, party] : batch_->parties()) {
    if (batch_->options().targets.contains(node) && members_[node].is_unhealthy()) return true;
    are_all_present =
        are_all_present && members_.can_help(node) && (party.prepared || members_.is_healthy(node));
    has_any_failed = has_any_failed || members_[node].liveness == Liveness::failed;
  }
  const Duration stalled = batch_->stalled_for(now_);
  if (has_any_failed && stalled > batch_->report_interval()) return true;
  const Duration verdict_time = batch_->silence_timeout() + 2 * batch_->report_interval();
  if (stalled < std::max(stall_timeout() + discard_time(), verdict_time)) return false;
  if (batch_->is_preparing() && are_all_present) return stalled > limits::job_controller_timeout;
  if (transfer_ && group().placements.contains(transfer_->work.placement) &&
      should_wait(transfer_->work, TRY(plan(transfer_->work)))) {
    batch_->excuse_stall(now_);
    return false;
  }
  batch_->note_stall();
  return true;
}

// A round yields only to be cancelled. Other work yields to anything more urgent, unless that has
// been failing.
bool Scheduler::should_yield() const {
  if (!state_->groups.contains(group_id_)) return true;
  if (transfer_->is_for_round()) return saving_from_cancelling() > 0;
  if (survey_backoff_.error.empty() && !is_round_waiting_ && !due_round().replace.empty())
    return true;
  return std::ranges::any_of(list_work(), [&](const Work& work) {
    if (work.priority >= transfer_->work.priority ||
        !group().placements.contains(transfer_->work.placement))
      return false;
    const auto pass = passes_.find(work);
    if (pass != passes_.end() && (pass->second.is_exhausted || !pass->second.backoff.error.empty()))
      return false;
    return work.targets != transfer_->work.targets && !should_wait(work, std::nullopt);
  });
}

// A batch that waits for an absent node does not hold other groups up. A batch is not stopped for
// another group's brief work.
bool Scheduler::has_lost_turn() {
  const bool is_stalled = batch_->stalled_for(now_) > stall_timeout();
  if (is_stalled) end_turn();
  if (is_stalled || take_turn(transfer_->work)) {
    transfer_->outranked_since.reset();
    return false;
  }
  activity_.is_queued = false;
  if (!transfer_->outranked_since) transfer_->outranked_since = now_;
  return now_ > *transfer_->outranked_since + stall_timeout();
}

// Compares the batch with the best plan now. A helper may have slowed down, or a node, a link or
// multicast may have come back. The other plan must stay clearly better for a while, because a
// helper that has just returned from a fade looks slow at first.
Result<bool> Scheduler::should_change_plan() {
  const Assignment& current = transfer_->assignment;
  const std::vector<Work> all = list_work();
  const auto work = std::ranges::find_if(all, [&](const Work& one) {
    return one.placement == transfer_->work.placement &&
           std::ranges::count(one.targets, current.targets[0]) > 0;
  });
  const bool is_moving =
      batch_->stalled_for(now_) < 2 * batch_->report_interval() + timeouts_.review &&
      batch_->broken_paths().empty();
  // A stall is usually a fade, which will end. Under very heavy multicast loss it never does.
  const bool is_comparable =
      is_moving || (current.plan.multicasts() && !links_.multicast_problem().empty());
  const std::set<Id> stragglers = batch_->stragglers();
  const std::optional<Assignment> best =
      work != all.end() && is_comparable && !batch_->is_preparing() ? TRY(plan(*work, stragglers))
                                                                    : std::nullopt;
  bool is_better = false;
  if (best) {
    const PlanChooser planner = chooser(best->targets);
    const double rows_now = planner.airtime(current) * (stragglers.empty() ? 1 : straggler_factor);
    const double rows_then = planner.airtime(*best) * static_cast<double>(current.targets.size()) /
                             static_cast<double>(best->targets.size());
    const auto bytes = static_cast<double>(group().placements.at(work->placement).bytes);
    is_better = rows_then < clearly_better * rows_now &&
                (!stragglers.empty() ||
                 time_for(bytes, rows_now - rows_then) > timeouts_.stall + discard_time());
  }
  if (!is_better || !transfer_->outdone_since) transfer_->outdone_since = now_;
  if (now_ < *transfer_->outdone_since + stall_timeout()) return false;
  for (const Id& node : stragglers) {
    const Error cause = fail(ErrorKind::unavailable, "{} is slowing repair down", name_of(node));
    log::warn("group {}: {}; continuing without it", group_id_, cause.message);
    links_.note_unfit(node, cause);
    membership_.note_slow(node);
  }
  return true;
}

void Scheduler::record_progress() {
  Transfer& transfer = *transfer_;
  const bool is_for_round = transfer.is_for_round();
  if (batch_->built_bytes() > 0 || !transfer.unrecorded.empty()) {
    passes_[transfer.work].backoff = {};
    note_multicast_problem(transfer.assignment, is_for_round ? &*round_ : nullptr);
  }
  if (is_for_round) {
    meter_ledgers();
    uint64_t bytes =
        transfer.payload_bytes * group().code.columns() / transfer.assignment.plan.rows_sent();
    for (const auto& [position, stripes] : batch_->first_stripes()) {
      if (position < transfer.writes.size())
        bytes += stripes * group().code.columns() * transfer.writes[position].packet_bytes();
    }
    const uint64_t covered = round_->record.data_bytes() - transfer.covered_before;
    if (!batch_->is_preparing())
      round_->record.set_batch_progress_bytes(bytes - std::min(bytes, covered));
  }
  if (transfer.unrecorded.empty() && transfer.unrecorded_wire_bytes == 0) return;
  if (!transfer.unrecorded.empty()) passes_[transfer.work].has_moved = true;

  std::vector<std::pair<Id, ShardLocation>> stored;
  for (const auto& [position, shard] : std::exchange(transfer.unrecorded, {})) {
    if (transfer.recorded.emplace(position, shard).second)
      stored.emplace_back(transfer.writes[position].id(), shard);
  }
  const auto change = [this, stored, is_for_round, target = transfer.assignment.targets[0],
                       was_damaged = transfer.replaces_damage,
                       wire_bytes = std::exchange(transfer.unrecorded_wire_bytes, 0)](
                          Transaction& transaction) -> Result<> {
    FoundWrites covered;
    const std::vector<ShardLocation> counted =
        is_for_round ? round_->assignment().new_targets() : std::vector<ShardLocation>();
    for (const auto& [write, shard] : stored)
      TRY(add_found_shard(transaction, group_id_, write, shard, counted, covered));
    if (!is_for_round) meter_outside_round(transaction, group_id_, target, was_damaged, wire_bytes);
    if (is_for_round) round_->cover(covered);
    if (is_for_round) round_->save(transaction, now_);
    return {};
  };
  actions_.emplace_back(action::Commit{change});
}

// Records the nodes and the paths that have made the batch fail. Returns true if there are any.
bool Scheduler::note_faults() {
  bool has_culprit = false;
  for (const auto& [node, party] : batch_->parties()) {
    const bool is_silent = batch_->has_stalled() && !party.progress.last() &&
                           (!batch_->is_preparing() || !party.prepared);
    if (!party.error && !is_silent) {
      if (transfer_ && party.progress.finished()) links_.note_success(node);
      continue;
    }
    const Error cause = with_context(
        name_of(node),
        party.error.value_or(fail(ErrorKind::unavailable, "the node stopped responding")));
    log::warn("group {}: {}", group_id_, cause.message);
    links_.note_failure(node, cause);
    has_culprit = true;
  }
  for (const Batch::BrokenPath& broken : batch_->broken_paths()) {
    has_culprit = true;
    log::debug("group {}: nothing gets from {} to {} by {}", group_id_, name_of(broken.path.from),
               name_of(broken.path.to), broken.path.is_multicast ? "multicast" : "unicast");
    const bool may_be_size =
        batch_->uses_jumbo_datagrams() && !broken.has_delivered &&
        (broken.is_answered || batch_->parties().at(broken.path.from).is_legacy);
    if (!may_be_size) {
      links_.note_broken(broken.path);
    } else if (std::exchange(jumbo_retry_at_, now_ + timeouts_.avoid_jumbo) <= now_) {
      log::warn(
          "group {}: datagrams of {} bytes are not getting through, so repair uses {} bytes; check "
          "that the switch passes the nodes' MTU",
          group_id_, batch_->options().max_datagram_bytes, multicast::default_datagram_bytes);
    }
  }
  return has_culprit;
}

// A shard is marked as damaged only when its own node confirms it, so the sources of corrupt rows
// are asked to verify their shards.
void Scheduler::conclude_batch(bool has_culprit) {
  Pass& pass = passes_[transfer_->work];
  if (batch_->is_complete()) pass.after = transfer_->last_write;
  if (batch_->has_stalled() && !has_culprit)
    back_off(pass.backoff,
             fail(ErrorKind::unavailable, "no repair datagram arrived for {}; is UDP blocked?",
                  format_duration(batch_->stalled_for(now_))));
  std::map<ShardLocation, std::set<Id>> suspects;
  for (const auto& [node, party] : batch_->parties()) {
    // A target whose last report is missing may have stored more than it has said.
    if (batch_->options().targets.contains(node) && party.prepared && !batch_->is_preparing() &&
        !party.progress.last()) {
      activity_.audited_sessions[node] = 0;
      audits_[node].is_optional = false;
    }
    for (const pb::JobProgress::Fault& fault : party.progress.faults()) {
      if (fault.write() < transfer_->writes.size() &&
          fault.source() < transfer_->assignment.sources.size())
        suspects[transfer_->assignment.sources[fault.source()]].insert(
            transfer_->writes[fault.write()].id());
    }
  }
  for (const auto& [source, writes] : suspects) {
    std::vector<Id> existing;
    std::ranges::copy_if(writes, std::back_inserter(existing), [&](const Id& write) {
      const auto found = load_write(catalog_.store(), keys::write(group_id_, write));
      return found && *found;
    });
    if (source.damaged || existing.empty()) continue;
    pass.has_moved = true;
    ++verifications_;
    actions_.emplace_back(action::Verify{source, std::move(existing)});
  }
}

// If the shards are valid, the rows were corrupted in the node's memory.
void Scheduler::on_verify(const ShardLocation& shard, const Result<bool>& has_found_damage) {
  --verifications_;
  if (!has_found_damage) return links_.note_failure(shard.node, has_found_damage.error());
  if (*has_found_damage) return;
  const Error cause =
      fail(ErrorKind::corrupt, "{} sent corrupt rows from a valid shard; its memory may be faulty",
           name_of(shard.node));
  log::warn("group {}: {}", group_id_, cause.message);
  links_.note_unfit(shard.node, cause);
}

}  // namespace mendcast::controller
