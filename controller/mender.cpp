#include "controller/mender.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/planner/rebuild.h"
#include "controller/inspector.h"
#include "controller/policy.h"

namespace mendcast::controller {
namespace {

constexpr Duration shun_time = 15s;
// One target that is deaf or full stalls all who share its datagrams, so they are then parted.
constexpr int failures_before_parting = 2;

// Leaves out the sources that the plan does not read.
void drop_idle_sources(Assignment& assignment) {
  std::vector<Holding> used;
  for (Transfer& transfer : assignment.plan.transfers) {
    used.push_back(assignment.sources[transfer.sender]);
    transfer.sender = static_cast<int>(used.size()) - 1;
  }
  assignment.sources = std::move(used);
}

// Cuts a page of writes down to a batch, which has at least one.
void bound_batch(std::vector<pb::Write>& writes) {
  uint64_t bytes = 0;
  size_t count = 0;
  while (count < writes.size() &&
         ((bytes += writes[count].object().size()) <= limits::batch_bytes || count == 0))
    ++count;
  writes.resize(count);
}

}  // namespace

Mender::Mender(Context& context, uint32_t group, std::stop_token stop)
    : context_(context),
      group_(group),
      stop_(stop),
      random_(random_u64()),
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
  const Roll roll = context_.membership.roll();

  std::vector<int> helpers = rank_helpers(group, roll, rounds_helped_);
  std::erase_if(helpers, [&](int slot) { return std::ranges::count(slots, slot) > 0; });
  std::vector<Id> staying;
  staying.reserve(helpers.size());
  for (const int slot : helpers) staying.push_back(group.current(slot).node);
  const auto shunned = std::ranges::stable_partition(
      helpers, [&](int slot) { return !is_shunned(group.current(slot).node); });
  helpers.resize(
      std::min(helpers.size(), std::max<size_t>(helpers.size() - shunned.size(), group.code.k)));

  std::vector<Id> spares = live_spares(*state, roll);
  const auto unfit = std::ranges::stable_partition(spares, [&](const Id& node) {
    return !is_shunned(node) && roll[node].heartbeat.free_bytes() >
                                    group.bytes() / group.code.capacity() * group.code.alpha;
  });
  spares.resize(std::min(spares.size(), std::max(spares.size() - unfit.size(), slots.size())));
  spares = choose_spares(*state, spares, staying, slots.size());
  std::ranges::sort(spares, natural_less, [&](const Id& node) { return state->node(node).name(); });
  const auto newcomers = static_cast<int>(slots.size());
  const auto available = static_cast<int>(helpers.size());
  const std::optional<Effort> bound = repair_effort(group.code, newcomers, available);
  if (spares.size() < slots.size() || !bound)
    return fail(ErrorKind::unavailable, "a spare or a helper has just gone");
  std::vector<Holding> targets;
  targets.reserve(slots.size());
  for (const int slot : slots) {
    targets.push_back(
        {static_cast<uint32_t>(slot), group.current(slot).generation + 1, spares[targets.size()]});
  }

  Strategy strategy = context_.settings.strategy;
  if (!helper_effort(group.code, strategy, newcomers, available)) strategy = Strategy::centralized;
  auto round = std::make_unique<Round>(context_, group_);
  std::vector<Matrix> new_rows;
  Assignment assignment = TRY(plan_round(group, strategy, targets, helpers, new_rows));
  meter_ = round.get();
  const Result<> probed = probe(assignment);
  meter_ = nullptr;
  TRY(probed);
  if (multicast_failed_ && assignment.plan.multicasts()) {
    round->note_multicast_failed();
    strategy = cheapest_without_multicast(group.code, newcomers, available);
    assignment = TRY(plan_round(group, strategy, targets, helpers, new_rows));
  }

  if (round_) TRY(round_->end("interrupted"));
  round_.reset();
  if (const Result<> committed = round->commit(assignment, new_rows, strategy, bound->total());
      !committed) {
    context_.with_activity(group_, [](Activity& activity) { activity.round.reset(); });
    return committed.error();
  }
  round_ = std::move(round);
  failed_passes_[true] = 0;
  for (const Holding& source : assignment.sources) ++rounds_helped_[source.node];
  return {};
}

Result<Assignment> Mender::plan_round(const Group& group, Strategy strategy,
                                      const std::vector<Holding>& targets,
                                      const std::vector<int>& helpers,
                                      std::vector<Matrix>& new_rows) {
  std::vector<int> lost;
  lost.reserve(targets.size());
  for (const Holding& target : targets) lost.push_back(static_cast<int>(target.slot));
  Repair repair = TRY(plan_repair(group.code, strategy, group.generator, lost, helpers, random_));
  new_rows = std::move(repair.new_rows);
  Assignment assignment{std::move(repair.plan), {}, targets};
  for (const int slot : repair.helpers) assignment.sources.push_back(group.current(slot));
  return assignment;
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
  while (round_ && moved && *moved) {
    moved = pass([&](const Holding& holding) { return round_->has_target(holding); }, true);
  }
  if (round_ && moved) TRY(settle_round());
  Result<bool> rest =
      pass([&](const Holding& holding) { return !round_ || !round_->has_target(holding); }, false);
  crew_.dismiss();
  TRY(std::move(moved));
  TRY(std::move(rest));

  return {};
}

Result<bool> Mender::pass(const Wanted& wanted, bool metered) {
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
  for (const auto* entry : placements) {
    const Roll roll = context_.membership.roll();
    std::vector<Holding> lacking = group.wanted();
    std::erase_if(lacking, [&](const Holding& holding) {
      return entry->second.holdings.contains(holding) || !roll.is_up(holding.node) ||
             !wanted(holding);
    });
    // With too few shards for a rebuild, one target may still be served by a plain copy.
    const Holdings& holdings = entry->second.holdings;
    const bool together = failed_passes_[metered] < failures_before_parting &&
                          margin_of(*state, group, roll, holdings).nodes >= 0;
    const size_t step = together ? lacking.size() : 1;
    for (size_t first = 0; first < lacking.size() && !stop_.stop_requested() && !giving_way_;
         first += step) {
      const auto assignment =
          TRY(assign(group, holdings, {&lacking[first], &lacking[first] + step}));
      if (!assignment) continue;
      meter_ = metered ? round_.get() : nullptr;
      const Result<bool> mended = mend_placement(entry->first, *assignment, metered);
      meter_ = nullptr;
      if (!mended) trouble = mended.error();
      moved = moved || (mended && *mended);
    }
  }
  failed_passes_[metered] = trouble ? failed_passes_[metered] + 1 : 0;
  if (stop_.stop_requested()) return fail(ErrorKind::unavailable, "the controller is stopping");
  if (trouble) return *trouble;
  return moved;
}

// The round's own plan if all its helpers can serve, and otherwise an exact rebuild.
Result<std::optional<Assignment>> Mender::assign(const Group& group, const Holdings& holdings,
                                                 std::vector<Holding> targets) {
  const Roll roll = context_.membership.roll();
  const auto can_serve = [&](const Holding& source) {
    return holdings.contains(source) && !source.damaged && roll.is_up(source.node);
  };
  const auto is_first_choice = [&](const Holding& source) {
    return can_serve(source) && !is_shunned(source.node);
  };
  if (round_ && targets == round_->assignment().targets &&
      std::ranges::all_of(round_->assignment().sources, is_first_choice)) {
    return std::optional(round_->assignment());
  }

  Assignment assignment{{}, {}, std::move(targets)};
  std::ranges::copy_if(holdings, std::back_inserter(assignment.sources), can_serve);
  std::ranges::shuffle(assignment.sources, random_);
  std::ranges::stable_sort(assignment.sources, {}, [&](const Holding& source) {
    const bool plain_copy = std::ranges::any_of(assignment.targets, [&](const Holding& target) {
      return target.slot == source.slot && target.generation == source.generation;
    });
    return std::tuple(is_shunned(source.node), !plain_copy, group.is_retired(source));
  });
  const auto rows_of = [&](const std::vector<Holding>& shards) -> Result<std::vector<Matrix>> {
    std::vector<Matrix> rows;
    rows.reserve(shards.size());
    for (const Holding& shard : shards)
      rows.push_back(TRY(load_rows(context_.catalog.store(), group.code, group.seat(shard))));
    return rows;
  };
  const std::vector<Matrix> source_rows = TRY(rows_of(assignment.sources));
  std::optional<Plan> plan = plan_rebuild(source_rows, TRY(rows_of(assignment.targets)));
  if (!plan) return std::optional<Assignment>();
  assignment.plan = *std::move(plan);
  drop_idle_sources(assignment);
  return std::optional(std::move(assignment));
}

Result<bool> Mender::mend_placement(const Id& placement, const Assignment& planned, bool metered) {
  const Strategy strategy = context_.settings.strategy;
  const bool avoid_multicast = multicast_failed_ || strategy == Strategy::cooperative ||
                               strategy == Strategy::centralized || strategy == Strategy::unicast;
  Assignment assignment = planned;
  if (avoid_multicast) assignment.plan = without_multicast(planned.plan);
  if (metered && multicast_failed_ && planned.plan.multicasts()) round_->note_multicast_failed();

  bool moved = false;
  std::optional<Error> too_large;
  for (Id after; !giving_way_;) {
    std::vector<pb::Write> writes =
        TRY(context_.catalog.members(group_, placement, after, limits::batch_objects));
    if (writes.empty()) break;
    bound_batch(writes);
    after = writes.back().id();
    const BatchOutcome outcome = crew_.run(assignment, writes);
    TRY(record(writes, outcome, metered));
    moved = TRY(examine_faults(writes, outcome)) || moved || !outcome.stored.empty();
    if (outcome.stalled && assignment.plan.multicasts()) {
      TRY(probe(assignment));
      if (multicast_failed_) return true;
    }
    if (outcome.error && outcome.error->kind == ErrorKind::no_space && writes.size() == 1) {
      too_large =
          within("'" + writes[0].object().name() + "'", *outcome.error);  // smaller ones may fit
    } else if (outcome.error) {
      return setback(outcome);
    }
    giving_way_ = !metered && is_wanted_elsewhere_();
  }
  if (too_large) return *too_large;
  return moved;
}

Result<> Mender::record(const std::vector<pb::Write>& writes, const BatchOutcome& outcome,
                        bool metered) {
  return context_.catalog.update([&](Transaction& change) -> Result<> {
    for (const auto& [position, made] : outcome.stored) {
      const pb::Write& write = writes[position];
      const std::optional<Holdings> before = TRY(change.holdings_of(group_, write.id()));
      const auto is_target = [&](const Holding& holding) {
        return round_->has_target(holding.as_damaged(false));
      };
      if (metered && (!before || std::ranges::none_of(*before, is_target))) round_->cover(write);
      TRY(change.amend(group_, write.id(), made, {}));
    }
    if (metered) round_->save(change);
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
  for (const Id& node : outcome.culprits) shunned_until_[node] = Clock::now() + shun_time;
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
  if (TRY(pass([&](const Holding& holding) { return round_->has_target(holding); }, true)))
    return {};
  TRY(round_->end(outcome));
  round_.reset();
  return {};
}

bool Mender::is_shunned(const Id& node) const {
  const auto found = shunned_until_.find(node);
  return found != shunned_until_.end() && Clock::now() < found->second;
}

}  // namespace mendcast::controller
