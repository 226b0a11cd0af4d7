#include "controller/mender.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/base/text.h"
#include "controller/inspector.h"
#include "controller/policy.h"

namespace mendcast::controller {
namespace {

// One target that is deaf or full stalls all who share its datagrams, so they are then parted.
constexpr int failures_before_parting = 2;

// Cuts a page of writes down to a batch whose shards fit in `room`, so that one object which is
// too large stops no other. Gives the id of the last write that it has dealt with.
Id bound_batch(std::vector<pb::Write>& writes, const Code& code, uint64_t most_bytes, uint64_t room,
               uint64_t& left_out) {
  std::vector<pb::Write> page = std::exchange(writes, {});
  Id last;
  uint64_t bytes = 0;
  for (pb::Write& write : page) {
    const uint64_t size = write.object().size();
    if (!writes.empty() && bytes + size > most_bytes) break;
    last = write.id();
    if (shard_share(code, bytes + size) >= room) {
      ++left_out;
      continue;
    }
    bytes += size;
    writes.push_back(std::move(write));
  }
  return last;
}

// All stand still between batches, and a failure wastes one. So they grow only while they are
// quick.
uint64_t next_batch_bytes(uint64_t bytes, Duration taken) {
  return std::clamp<uint64_t>(taken < limits::quick_batch_time ? 2 * bytes : bytes / 2,
                              limits::least_batch_bytes, limits::most_batch_bytes);
}

}  // namespace

Mender::Mender(Context& context, uint32_t group, std::stop_token stop)
    : context_(context),
      group_(group),
      stop_(stop),
      crew_(context, group, stop, [this](const Traffic& traffic) {
        if (meter_ != nullptr) meter_->meter(traffic);
      }) {}

Result<> Mender::resume() {
  round_ = TRY(Round::resume(context_, context_.catalog.state()->groups.at(group_)));
  return {};
}

Result<> Mender::start_round(const std::vector<int>& slots) {
  const std::lock_guard assigning(context_.assigning);
  const Snapshot state = context_.catalog.state();
  const Group& group = state->groups.at(group_);
  const Casting::Cast cast = TRY(casting_.cast(*state, group, context_.membership.roll(), slots));
  const auto newcomers = static_cast<int>(slots.size());
  const auto available = static_cast<int>(cast.helpers.size());
  Strategy strategy = context_.settings.strategy;
  if (!helper_effort(group.code, strategy, newcomers, available)) strategy = Strategy::centralized;

  auto round = std::make_unique<Round>(context_, group_);
  Casting::Script script = TRY(casting_.draw(group, cast, strategy));
  meter_ = round.get();
  const Result<> probed = probe(script.assignment);
  meter_ = nullptr;
  TRY(probed);
  if (multicast_failed_ && script.assignment.plan.multicasts()) {
    round->note_multicast_failed();
    strategy = cheapest_without_multicast(group.code, newcomers, available);
    script = TRY(casting_.draw(group, cast, strategy));
  }

  if (round_) TRY(round_->end("interrupted"));
  round_.reset();
  if (const Result<> committed =
          round->commit(script.assignment, script.new_rows, strategy, cast.bound.total());
      !committed) {
    context_.with_activity(group_, [](Activity& activity) { activity.round.reset(); });
    return committed.error();
  }
  round_ = std::move(round);
  failed_passes_[true] = 0;
  casting_.note_help(script.assignment);
  return {};
}

Result<> Mender::probe(const Assignment& assignment) {
  const bool failed_before = multicast_failed_;
  const BatchOutcome outcome = crew_.probe(assignment, multicast_failed_);
  if (multicast_failed_ && !failed_before) {
    log::warn(
        "group {}: multicast to {} does not pass, so repair goes by unicast; check the switch's "
        "IGMP settings",
        group_, context_.settings.multicast);
  }
  context_.with_activity(
      group_, [&](Activity& activity) { activity.multicast_failed = multicast_failed_; });
  if (outcome.error) return setback(outcome);
  return {};
}

Result<> Mender::mend(const std::function<bool()>& is_wanted_elsewhere) {
  is_wanted_elsewhere_ = is_wanted_elsewhere;
  giving_way_ = false;
  Result<bool> moved = true;
  while (round_ && moved && *moved) moved = pass(true);
  const Result<> settled = round_ && moved ? settle_round() : Result<>();
  const bool had_multicast = !multicast_failed_;
  Result<bool> rest = pass(false);
  if (rest && had_multicast && multicast_failed_) rest = pass(false);
  crew_.dismiss();
  TRY(std::move(moved));
  TRY(settled);
  TRY(std::move(rest));
  return {};
}

Result<bool> Mender::pass(bool for_round) {
  const Snapshot state = context_.catalog.state();
  const Group& group = state->groups.at(group_);
  std::vector<const std::pair<const Id, Placement>*> placements;
  placements.reserve(group.placements.size());
  for (const auto& entry : group.placements) placements.push_back(&entry);
  std::ranges::stable_sort(placements, {}, [](const auto* entry) {
    return entry->second.holdings.size();
  });  // most at risk first

  bool moved = false;
  std::optional<Error> trouble;
  const std::vector<Holding> wanted = group.wanted();
  for (const auto* entry : placements) {
    const Holdings& holdings = entry->second.holdings;
    std::vector<Holding> lacking = wanted;
    std::erase_if(lacking, [&](const Holding& holding) {
      return holdings.contains(holding) || for_round != (round_ && round_->has_target(holding));
    });
    if (lacking.empty()) continue;
    const Roll roll = context_.membership.roll();
    std::erase_if(lacking, [&](const Holding& holding) { return !roll.is_up(holding.node); });

    // With too few shards for a rebuild, one target may still be served by a plain copy.
    const bool together = failed_passes_[for_round] < failures_before_parting &&
                          margin_of(*state, group, roll, holdings).nodes >= 0;
    const size_t step = together ? lacking.size() : 1;
    for (size_t first = 0; first < lacking.size() && !stop_.stop_requested() && !giving_way_;
         first += step) {
      meter_ = for_round ? round_.get() : nullptr;
      const Result<bool> mended =
          mend_targets(group, entry->first, {&lacking[first], &lacking[first] + step});
      meter_ = nullptr;
      if (!mended) trouble = mended.error();
      moved = moved || (mended && *mended);
    }
  }
  failed_passes_[for_round] = trouble ? failed_passes_[for_round] + 1 : 0;
  if (stop_.stop_requested()) return fail(ErrorKind::unavailable, "the controller is stopping");
  if (trouble) return *trouble;
  return moved;
}

// By the round's own plan if all its helpers can serve, and otherwise by an exact rebuild.
Result<bool> Mender::mend_targets(const Group& group, const Id& placement,
                                  std::vector<Holding> targets) {
  const Roll roll = context_.membership.roll();
  const Holdings& holdings = group.placements.at(placement).holdings;
  std::optional<Assignment> assignment;
  if (round_ && targets == round_->assignment().targets &&
      casting_.can_serve(round_->assignment(), holdings, roll)) {
    assignment = round_->assignment();
  } else {
    assignment =
        TRY(casting_.rebuild(context_.catalog.store(), group, roll, holdings, std::move(targets)));
  }
  if (!assignment) return false;

  if (meter_ != nullptr && multicast_failed_ && assignment->plan.multicasts())
    round_->note_multicast_failed();
  const Strategy strategy = context_.settings.strategy;
  if (multicast_failed_ || strategy == Strategy::cooperative || strategy == Strategy::centralized ||
      strategy == Strategy::unicast) {
    assignment->plan = without_multicast(assignment->plan);
  }
  return mend_placement(group, placement, *assignment);
}

Result<bool> Mender::mend_placement(const Group& group, const Id& placement,
                                    const Assignment& assignment) {
  bool moved = false;
  uint64_t left_out = 0;
  Id fullest;
  uint64_t batch_bytes = limits::least_batch_bytes;
  for (Id after; !giving_way_;) {
    std::vector<pb::Write> writes =
        TRY(context_.catalog.members(group_, placement, after, limits::batch_objects));
    if (writes.empty()) break;
    const Roll roll = context_.membership.roll();
    const auto room_of = [&](const Holding& target) {
      return roll[target.node].heartbeat.free_bytes();
    };
    const Holding& tightest = *std::ranges::min_element(assignment.targets, {}, room_of);
    const uint64_t left_out_before = left_out;
    after = bound_batch(writes, group.code, batch_bytes, room_of(tightest), left_out);
    if (left_out > left_out_before) fullest = tightest.node;
    if (writes.empty()) continue;

    if (meter_ != nullptr)
      meter_->begin_batch(static_cast<double>(group.code.columns()) / assignment.plan.rows_sent());
    const Time began = Clock::now();
    const BatchOutcome outcome = crew_.run(assignment, writes);
    batch_bytes = next_batch_bytes(batch_bytes, Clock::now() - began);
    TRY(record(writes, outcome));
    moved = TRY(examine_faults(writes, outcome)) || moved || !outcome.stored.empty();
    if (outcome.stalled && assignment.plan.multicasts()) {
      TRY(probe(assignment));
      if (multicast_failed_) return true;
    }
    if (outcome.error) return setback(outcome);
    giving_way_ = meter_ == nullptr && is_wanted_elsewhere_();
  }
  if (left_out == 0) return moved;
  return fail(ErrorKind::no_space, "{} has no room for {}; free some of its disk, or drain it",
              context_.catalog.state()->node(fullest).name(), counted(left_out, "shard"));
}

Result<> Mender::record(const std::vector<pb::Write>& writes, const BatchOutcome& outcome) {
  const auto is_target = [&](const Holding& holding) {
    return meter_->has_target(holding.as_damaged(false));
  };
  return context_.catalog.update([&](Transaction& change) -> Result<> {
    for (const auto& [position, made] : outcome.stored) {
      const pb::Write& write = writes[position];
      const std::optional<Holdings> before = TRY(change.holdings_of(group_, write.id()));
      if (meter_ != nullptr && (!before || std::ranges::none_of(*before, is_target)))
        meter_->cover(write);
      TRY(change.amend(group_, write.id(), made, {}));
    }
    if (meter_ != nullptr) meter_->end_batch(change);
    return {};
  });
}

// A shard is marked on its own node's word alone. If that finds it sound, the bad rows came from
// the node's memory, and others are asked first from now on.
Result<bool> Mender::examine_faults(const std::vector<pb::Write>& writes,
                                    const BatchOutcome& outcome) {
  std::map<Holding, std::vector<Id>> accused;
  for (const auto& [position, source] : outcome.faults) {
    if (TRY(load_write(context_.catalog.store(), keys::write(group_, writes[position].id())))) {
      accused[source].push_back(writes[position].id());
    }
  }
  for (const auto& [source, its_writes] : accused) {
    const Inspection inspection = TRY(inspect(context_, group_, source, its_writes, 0, stop_));
    keep_for_report(context_, inspection.findings);
    if (!inspection.findings.empty()) continue;
    const std::string name = context_.catalog.state()->node(source.node).name();
    return setback({.error = fail(ErrorKind::corrupt,
                                  "{} sent bad rows from a sound shard; suspect its memory", name),
                    .culprits = {source.node}});
  }
  return !accused.empty();
}

Error Mender::setback(const BatchOutcome& outcome) {
  for (const Id& node : outcome.culprits) casting_.shun(node);
  return *outcome.error;
}

// Nothing more can be made for the round now. It waits only for a newcomer that may come back.
Result<> Mender::settle_round() {
  const Snapshot state = context_.catalog.state();
  const Group& group = state->groups.at(group_);
  const Roll roll = context_.membership.roll();
  std::vector<Id> newcomers;
  std::string outcome;
  for (const Holding& target : round_->assignment().targets) {
    if (!group.is_current(target) || roll[target.node].liveness == Liveness::failed) {
      outcome = "interrupted";
    } else if (roll.is_up(target.node)) {
      newcomers.push_back(target.node);
    } else {
      return {};
    }
  }
  // The newcomers' copies of the ledger are part of the round, and of its cost.
  context_.feeder.await(group_, group.record.sequence(), newcomers,
                        static_cast<int>(newcomers.size()), limits::call_time, stop_);
  // Whatever changed meanwhile may have brought more to do.
  if (TRY(pass(true))) return {};
  TRY(round_->end(outcome));
  round_.reset();
  return {};
}

}  // namespace mendcast::controller
