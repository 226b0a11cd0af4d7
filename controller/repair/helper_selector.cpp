#include "controller/repair/helper_selector.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/planner/rebuild.h"
#include "controller/catalog/transaction.h"
#include "controller/members/spares.h"
#include "controller/repair/policy.h"

namespace mendcast::controller {
namespace {

constexpr Duration avoid_time = 15s;

// Removes the candidates that fail `is_fit`, but keeps enough of them to leave `needed` in total.
template <typename T, typename Test>
void prefer(std::vector<T>& candidates, size_t needed, Test is_fit) {
  const size_t unfit = std::ranges::stable_partition(candidates, is_fit).size();
  candidates.resize(std::min(candidates.size(), std::max(candidates.size() - unfit, needed)));
}

bool is_usable_source(const ShardLocation& source, const MembershipView& members) {
  return !source.damaged && members.can_help(source.node);
}

// Returns the slot's next generation. After a start with --force it skips ahead, because the absent
// nodes may have used the next few generations for different rows.
uint32_t next_generation(const State& state, const ShardLocation& failed) {
  return std::max(failed.generation + 1, state.cluster.forced_epoch());
}

Result<std::vector<Matrix>> rows_of(kv::Reader& store, const Group& group,
                                    const std::vector<ShardLocation>& shards) {
  std::vector<Matrix> rows;
  rows.reserve(shards.size());
  for (const ShardLocation& shard : shards)
    rows.push_back(TRY(load_rows(store, group.code, group.slot_generation(shard))));
  return rows;
}

}  // namespace

HelperSelector::HelperSelector() : random_(random_u64()) {}

size_t HelperSelector::count_trusted_spares(const State& state, const Group& group,
                                            const MembershipView& members) const {
  return std::ranges::count_if(spares_for(state, members, group),
                               [&](const Id& node) { return !is_avoided(node); });
}

Result<HelperSelector::Selection> HelperSelector::select(const State& state, const Group& group,
                                                         const MembershipView& members,
                                                         const std::vector<int>& slots) const {
  std::vector<int> helpers = rank_helpers(group, members, rounds_helped_);
  std::erase_if(helpers, [&](int slot) { return std::ranges::count(slots, slot) > 0; });
  std::vector<Id> staying;
  staying.reserve(helpers.size());
  for (const int slot : helpers) staying.push_back(group.current(slot).node);
  std::vector<int> preferred = helpers;
  prefer(preferred, group.code.k, [&](int slot) {
    return !is_avoided(group.current(slot).node) && members.is_healthy(group.current(slot).node);
  });

  std::vector<Id> spares = spares_for(state, members, group);
  prefer(spares, slots.size(), [&](const Id& node) { return !is_avoided(node); });
  spares = choose_spares(state, members, spares, staying, slots.size());
  std::ranges::sort(spares, natural_less, [&](const Id& node) { return state.node(node).name(); });

  const std::optional<RepairCost> bound =
      repair_cost(group.code, std::ssize(slots), std::ssize(helpers));
  if (spares.size() < slots.size() || !bound)
    return fail(ErrorKind::unavailable, "a spare or a helper has just become unavailable");
  Selection chosen{std::move(helpers), {}, {}, *bound};
  for (const int slot : chosen.helpers)
    chosen.speeds.push_back(std::ranges::count(preferred, slot) > 0 ? 1 : 0);
  for (const int slot : slots) {
    chosen.targets.push_back({static_cast<uint32_t>(slot),
                              next_generation(state, group.current(slot)),
                              spares[chosen.targets.size()]});
  }
  return chosen;
}

Result<HelperSelector::RoundPlan> HelperSelector::plan_round(const Group& group,
                                                             const Selection& selection,
                                                             const Speeds& speeds,
                                                             Strategy strategy) {
  if (!helper_shares(group.code, strategy, std::ssize(selection.targets), speeds))
    strategy = Strategy::centralized;
  std::vector<int> lost;
  lost.reserve(selection.targets.size());
  for (const ShardLocation& target : selection.targets)
    lost.push_back(static_cast<int>(target.slot));
  Repair repair = TRY(
      plan_repair(group.code, strategy, group.generator, lost, selection.helpers, random_, speeds));
  RoundPlan planned{
      {std::move(repair.plan), {}, selection.targets}, std::move(repair.new_rows), strategy};
  for (const int slot : repair.helpers) planned.assignment.sources.push_back(group.current(slot));
  return planned;
}

bool HelperSelector::can_serve(const Assignment& assignment, const ShardLocations& shard_locations,
                               const MembershipView& members) const {
  return std::ranges::all_of(assignment.sources, [&](const ShardLocation& source) {
    return shard_locations.contains(source) && is_usable_source(source, members) &&
           members.is_healthy(source.node) && !is_avoided(source.node);
  });
}

bool HelperSelector::can_do_without(const std::set<Id>& stragglers, const Code& code,
                                    const ShardLocations& shard_locations,
                                    const MembershipView& members) const {
  std::set<uint32_t> slots;
  for (const ShardLocation& source : shard_locations) {
    if (is_usable_source(source, members) && !members[source.node].is_impaired() &&
        !is_avoided(source.node) && !stragglers.contains(source.node))
      slots.insert(source.slot);
  }
  return std::ssize(slots) >= code.k;
}

Result<std::optional<Assignment>> HelperSelector::plan_exact_rebuild(
    kv::Reader& store, const Group& group, const MembershipView& members,
    const ShardLocations& shard_locations, std::vector<ShardLocation> targets) {
  std::vector<ShardLocation> sources;
  std::ranges::copy_if(
      shard_locations, std::back_inserter(sources),
      [&](const ShardLocation& source) { return is_usable_source(source, members); });
  std::ranges::shuffle(sources, random_);
  std::ranges::stable_sort(sources, {}, [&](const ShardLocation& source) {
    const bool plain_copy = std::ranges::any_of(targets, [&](const ShardLocation& target) {
      return target.slot == source.slot && target.generation == source.generation;
    });
    return std::tuple(is_avoided(source.node), members[source.node].is_impaired(), !plain_copy,
                      group.is_retired(source));
  });

  const std::vector<Matrix> source_rows = TRY(rows_of(store, group, sources));
  std::optional<Plan> plan = plan_rebuild(source_rows, TRY(rows_of(store, group, targets)));
  if (!plan) return std::optional<Assignment>();

  // Only the sources that the plan reads take part.
  Assignment assignment{*std::move(plan), {}, std::move(targets)};
  for (Transfer& transfer : assignment.plan.transfers) {
    assignment.sources.push_back(sources[transfer.sender]);
    transfer.sender = static_cast<int>(assignment.sources.size()) - 1;
  }
  return std::optional(std::move(assignment));
}

Result<std::optional<Assignment>> plan_salvage(kv::Reader& store, const Group& group,
                                               const MembershipView& members,
                                               const ShardLocations& shard_locations,
                                               const ShardLocation& target) {
  std::vector<ShardLocation> sources;
  std::ranges::copy_if(shard_locations, std::back_inserter(sources),
                       [&](const ShardLocation& source) { return members.can_help(source.node); });
  std::optional<Plan> plan = mendcast::plan_salvage(TRY(rows_of(store, group, sources)),
                                                    TRY(rows_of(store, group, {target}))[0]);
  if (!plan) return std::optional<Assignment>();
  return std::optional(Assignment{*std::move(plan), sources, {target}});
}

void HelperSelector::note_help(const Assignment& assignment) {
  for (const ShardLocation& source : assignment.sources) ++rounds_helped_[source.node];
}

void HelperSelector::avoid(const std::set<Id>& nodes) {
  for (const Id& node : nodes) avoided_until_[node] = Clock::now() + avoid_time;
}

bool HelperSelector::is_avoided(const Id& node) const {
  const auto found = avoided_until_.find(node);
  return found != avoided_until_.end() && Clock::now() < found->second;
}

}  // namespace mendcast::controller
