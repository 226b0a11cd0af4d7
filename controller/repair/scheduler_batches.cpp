// The part of Scheduler that chooses and starts the next batch, in rounds and outside them.
#include <algorithm>

#include "common/base/log.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/multicast/datagram.h"
#include "controller/placement/disk_space.h"
#include "controller/repair/addresses.h"
#include "controller/repair/job_message.h"
#include "controller/repair/scheduler.h"

namespace mendcast::controller {
namespace {

constexpr double first_batch_bytes = 128 * MiB;
constexpr uint64_t min_jumbo_batch_bytes = 4 * MiB;
constexpr double bytes_between_reports = MiB;

// The space that partial shards take is included, because they are part of what is needed.
DiskSpace room_on(const Member& member) {
  return {member.free_space.bytes + member.pending_bytes, member.free_space.files};
}

}  // namespace

// Targets that lack the same shards share a batch, unless one is slow or short of space, and would
// hold the others up. The most urgent work comes first.
std::vector<Scheduler::Work> Scheduler::list_work() const {
  std::vector<Work> all;
  const std::vector<ShardLocation> wanted = group().wanted();
  for (const auto& [id, placement] : group().placements) {
    const size_t shards = placement.shard_locations.size();
    Work for_round{Work::Priority::round, shards, id},
        backfill{Work::Priority::backfill, shards, id};
    for (const ShardLocation& shard : wanted) {
      if (placement.shard_locations.contains(shard) || !members_.is_healthy(shard.node)) continue;
      const Member& member = members_[shard.node];
      Work& shared = round_ && round_->has_target(shard) ? for_round : backfill;
      if (&shared == &backfill && member.is_impaired()) {
        all.push_back({Work::Priority::slow_backfill, shards, id, {shard}});
      } else if (!room_on(member).holds(
                     space_needed(group().code, placement.bytes, placement.writes))) {
        all.push_back({shared.priority, shards, id, {shard}});
      } else {
        shared.targets.push_back(shard);
      }
    }
    for (const Work& work : {for_round, backfill}) {
      if (!work.targets.empty()) all.push_back(work);
    }
  }
  std::ranges::sort(all);
  return all;
}

// Prefers a plan for all targets, then a plan for one, and then a salvage.
Result<std::optional<Assignment>> Scheduler::plan(const Work& work, const std::set<Id>& excluded) {
  const ShardLocations& locations = group().placements.at(work.placement).shard_locations;
  const Assignment* round =
      work.priority == Work::Priority::round ? &round_->assignment() : nullptr;
  std::vector<std::vector<ShardLocation>> choices(1);
  for (const ShardLocation& target : work.targets) {
    if (links_.outage_of(target.node) != nullptr) continue;
    choices[0].push_back(target);
    choices.push_back({target});
  }
  if (choices.size() <= 2) choices.erase(choices.begin());
  for (const std::vector<ShardLocation>& targets : choices) {
    auto planned =
        TRY(chooser(targets).plan_shards(catalog_.store(), locations, round, excluded, random_));
    if (planned) return planned;
  }
  if (choices.empty() || !excluded.empty()) return std::optional<Assignment>();
  return chooser(choices.back()).plan_salvage(catalog_.store(), locations);
}

// Estimates the time to send `rows` for each stripe of some objects.
Duration Scheduler::time_for(double object_bytes, double rows) const {
  if (throughput_ == 0) return {};
  constexpr double most_seconds = 1e8;
  return from_seconds(
      std::min(most_seconds, object_bytes / group().code.columns() * rows / throughput_));
}

// Decides whether a round waits for an absent node, or goes on with the plan `instead`. Nobody
// knows when the node will return. Waiting as long as the change would cost is never worse than
// twice the best choice in hindsight. A newcomer that is left behind needs all the transfers again.
bool Scheduler::should_wait(const Work& work, const std::optional<Assignment>& instead) const {
  if (work.priority != Work::Priority::round || activity_.urgency.at_once) return false;
  const ShardLocations& locations = group().placements.at(work.placement).shard_locations;
  const Assignment& round = round_->assignment();
  const auto is_worth = [&](const ShardLocation& shard, int rows) {
    const std::optional<Duration> absence = absence_of(shard.node);
    return absence && (*absence < time_for(static_cast<double>(round_->remaining_bytes()), rows) ||
                       now_ < *loaded_at_ + rejoin_time);
  };
  const int rows = round.plan.rows_sent();
  if (std::ranges::any_of(round.targets, [&](const ShardLocation& target) {
        return !locations.contains(target) && is_worth(target, rows);
      }))
    return true;
  const int extra_rows = (instead ? instead->plan.rows_sent() : group().code.columns()) - rows;
  const auto will_help = [&](const ShardLocation& source) {
    const bool is_ready =
        members_.is_healthy(source.node) && links_.outage_of(source.node) == nullptr;
    return locations.contains(source) && (is_ready || is_worth(source, extra_rows));
  };
  return std::ranges::all_of(round.sources, will_help) &&
         std::ranges::any_of(round.sources, [&](const ShardLocation& source) {
           return absence_of(source.node).has_value();
         });
}

// Starts the most urgent batch of the round, or of the other work. Returns true if it has started
// one, or if there is work that waits only for a node, an audit or its turn.
Result<bool> Scheduler::start_work(bool for_round) {
  const std::vector<Work> all = list_work();
  std::erase_if(passes_,
                [&](const auto& entry) { return !std::ranges::binary_search(all, entry.first); });
  bool is_waiting = false;
  for (const Work& work : all) {
    if ((work.priority == Work::Priority::round) != for_round) continue;
    Pass& pass = passes_[work];
    const std::string key = salvage_key(group().placements.at(work.placement), members_);
    if (now_ < pass.backoff.retry_at || (pass.is_exhausted && pass.key == key)) {
      is_waiting = is_waiting || (!pass.is_exhausted && pass.backoff.error.empty());
      continue;
    }
    if (pass.after.empty()) pass = {.key = key, .backoff = pass.backoff};
    if (std::ranges::any_of(
            work.targets, [&](const ShardLocation& target) { return awaits_audit(target.node); })) {
      is_waiting = true;
      continue;
    }
    if (!take_turn(work)) return true;
    std::optional<Assignment> assignment = TRY(plan(work));
    if (should_wait(work, assignment)) {
      pass.backoff.retry_at = now_ + timeouts_.first_retry;
      is_waiting = true;
    } else if (!assignment) {
      give_up(work, pass);
    } else if (TRY(continue_pass(work, pass, *std::move(assignment)))) {
      return true;
    } else {
      is_waiting = is_waiting || (!pass.is_exhausted && pass.backoff.error.empty());
    }
  }
  return is_waiting;
}

// Handles work that has no plan. Unless an outage or an absent helper is the cause, the shards are
// simply too few.
void Scheduler::give_up(const Work& work, Pass& pass) {
  const ShardLocations& locations = group().placements.at(work.placement).shard_locations;
  std::vector<ShardLocation> parties = work.targets;
  std::ranges::copy_if(locations, std::back_inserter(parties),
                       [&](const ShardLocation& source) { return members_.can_help(source.node); });
  const PlanChooser planner = chooser({work.targets.back()});
  std::optional<Error> cause;
  for (const ShardLocation& party : parties) {
    if (const Links::Outage* outage = links_.outage_of(party.node)) {
      cause = outage->cause;
      break;
    }
    if (planner.can_send(party.node)) continue;
    cause = fail(ErrorKind::unavailable, "no repair datagram gets from {} to {}; is UDP blocked?",
                 name_of(party.node), name_of(work.targets.back().node));
  }
  for (const ShardLocation& source : locations) {
    if (!cause && work.priority == Work::Priority::round && group().is_current(source) &&
        absence_of(source.node))
      cause = fail(ErrorKind::unavailable, "{} is down, and its shards are needed",
                   name_of(source.node));
  }
  pass.after.clear();
  pass.is_exhausted = !cause;
  if (!cause) pass.backoff = {};
  if (cause) back_off(pass.backoff, *cause);
  if (cause) links_.shorten_outages(timeouts_.longest_retry);
}

// Starts a batch of the pass's next writes and returns true, or ends the pass. A write that does
// not fit on a target is skipped, so that one oversized object does not block the others.
Result<bool> Scheduler::continue_pass(const Work& work, Pass& pass, Assignment assignment) {
  const Code& code = group().code;
  const double bytes_per_second = throughput_ * code.columns() / assignment.plan.rows_sent();
  // A probe is too short to show what a long link can carry.
  const bool is_first = throughput_ == 0 || (round_ && round_->record.payload_bytes() == 0);
  const double max_bytes = std::min<double>(
      limits::max_repair_batch_bytes,
      is_first ? first_batch_bytes : bytes_per_second * to_seconds(timeouts_.batch));
  Transfer transfer{work, std::move(assignment), {}, pass.after};
  uint64_t bytes = 0;
  while (transfer.writes.empty()) {
    std::vector<pb::Write> page = TRY(catalog_.writes_in(
        group_id_, work.placement, transfer.last_write, limits::repair_batch_objects));
    if (page.empty()) break;
    for (pb::Write& write : page) {
      const uint64_t size = write.object().size();
      if (!transfer.writes.empty() && static_cast<double>(bytes + size) > max_bytes) break;
      const DiskSpace need = space_needed(code, bytes + size, transfer.writes.size() + 1);
      const auto full = std::ranges::find_if(
          transfer.assignment.targets,
          [&](const ShardLocation& target) { return !room_on(members_[target.node]).holds(need); });
      transfer.last_write = write.id();
      if (full != transfer.assignment.targets.end()) {
        pass.full_node = full->node;
        ++pass.left_out;
        continue;
      }
      bytes += size;
      transfer.writes.push_back(std::move(write));
    }
  }
  if (transfer.writes.empty()) {
    pass.after.clear();
    pass.is_exhausted = !pass.has_moved && pass.left_out == 0;
    if (pass.left_out == 0) pass.backoff = {};
    if (pass.left_out > 0) {
      back_off(pass.backoff, fail(ErrorKind::no_space,
                                  "{} does not have enough free space for {}; free up space on its "
                                  "disk, or add a larger spare",
                                  name_of(pass.full_node), counted(pass.left_out, "shard")));
    }
    return false;
  }
  transfer_ = std::move(transfer);
  TRY(start_batch(bytes));
  return true;
}

// Under a rate limit, jumbo datagrams save nothing and make the pace uneven.
Result<> Scheduler::start_batch(uint64_t bytes) {
  const bool may_be_jumbo =
      bytes >= min_jumbo_batch_bytes && settings_.bytes_per_second == 0 && now_ >= jumbo_retry_at_;
  Batch::Options options{transfer_->assignment.streams()};
  for (const ShardLocation& target : transfer_->assignment.targets)
    options.targets.insert(target.node);
  options.max_datagram_bytes =
      may_be_jumbo ? multicast::largest_datagram_bytes : multicast::default_datagram_bytes;
  options.report_interval =
      throughput_ == 0 ? timeouts_.review
                       : std::clamp(from_seconds(bytes_between_reports / throughput_),
                                    limits::progress_interval, timeouts_.max_report_interval);
  const ShardLocations& locations =
      group().placements.at(transfer_->work.placement).shard_locations;
  transfer_->replaces_damage = locations.contains(transfer_->assignment.targets[0].as_damaged());
  transfer_->is_local = transfer_->assignment.is_local();
  transfer_->covered_before = round_ ? round_->record.data_bytes() : 0;
  batch_.emplace(std::move(options), *state_, links_, timeouts_, now_);
  log::debug("group {}: a batch of {} sends {} rows for each stripe", group_id_,
             format_bytes(bytes), transfer_->assignment.plan.rows_sent());
  const std::string multicast = multicast_for_repair(*state_, group_id_, settings_);
  for (const auto& [node, party] : batch_->parties()) {
    actions_.emplace_back(
        action::Send{node, TRY(job_for(node, catalog_, group_id_, multicast, transfer_->assignment,
                                       transfer_->writes))});
    connected_.insert(node);
  }
  return {};
}

}  // namespace mendcast::controller
