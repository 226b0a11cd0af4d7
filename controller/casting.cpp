#include "controller/casting.h"

#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/planner/rebuild.h"
#include "controller/policy.h"

namespace mendcast::controller {
namespace {

constexpr Duration shun_time = 15s;

// Drops those that fail `is_fit`, but only down to `needed`.
template <typename T, typename Test>
void prefer(std::vector<T>& candidates, size_t needed, Test is_fit) {
  const size_t unfit = std::ranges::stable_partition(candidates, is_fit).size();
  candidates.resize(std::min(candidates.size(), std::max(candidates.size() - unfit, needed)));
}

bool is_within_reach(const Holding& source, const Roll& roll) {
  return !source.damaged && roll.is_up(source.node);
}

Result<std::vector<Matrix>> rows_of(kv::Store& store, const Group& group,
                                    const std::vector<Holding>& shards) {
  std::vector<Matrix> rows;
  rows.reserve(shards.size());
  for (const Holding& shard : shards)
    rows.push_back(TRY(load_rows(store, group.code, group.seat(shard))));
  return rows;
}

}  // namespace

uint64_t shard_share(const Code& code, uint64_t object_bytes) {
  return object_bytes / code.capacity() * code.alpha;
}

Casting::Casting() : random_(random_u64()) {}

Result<Casting::Cast> Casting::cast(const State& state, const Group& group, const Roll& roll,
                                    const std::vector<int>& slots) const {
  std::vector<int> helpers = rank_helpers(group, roll, rounds_helped_);
  std::erase_if(helpers, [&](int slot) { return std::ranges::count(slots, slot) > 0; });
  std::vector<Id> staying;
  staying.reserve(helpers.size());
  for (const int slot : helpers) staying.push_back(group.current(slot).node);
  prefer(helpers, group.code.k, [&](int slot) { return !is_shunned(group.current(slot).node); });

  std::vector<Id> spares = live_spares(state, roll);
  prefer(spares, slots.size(), [&](const Id& node) {
    return roll[node].heartbeat.free_bytes() > shard_share(group.code, group.bytes());
  });
  prefer(spares, slots.size(), [&](const Id& node) { return !is_shunned(node); });
  spares = choose_spares(state, roll, spares, staying, slots.size());
  std::ranges::sort(spares, natural_less, [&](const Id& node) { return state.node(node).name(); });

  const std::optional<Effort> bound =
      repair_effort(group.code, std::ssize(slots), std::ssize(helpers));
  if (spares.size() < slots.size() || !bound)
    return fail(ErrorKind::unavailable, "a spare or a helper has just gone");
  Cast chosen{std::move(helpers), {}, *bound};
  for (const int slot : slots) {
    chosen.targets.push_back({static_cast<uint32_t>(slot), group.current(slot).generation + 1,
                              spares[chosen.targets.size()]});
  }
  return chosen;
}

Result<Casting::Script> Casting::draw(const Group& group, const Cast& cast, Strategy strategy) {
  std::vector<int> lost;
  lost.reserve(cast.targets.size());
  for (const Holding& target : cast.targets) lost.push_back(static_cast<int>(target.slot));
  Repair repair =
      TRY(plan_repair(group.code, strategy, group.generator, lost, cast.helpers, random_));
  Script script{{std::move(repair.plan), {}, cast.targets}, std::move(repair.new_rows)};
  for (const int slot : repair.helpers) script.assignment.sources.push_back(group.current(slot));
  return script;
}

bool Casting::can_serve(const Assignment& assignment, const Holdings& holdings,
                        const Roll& roll) const {
  return std::ranges::all_of(assignment.sources, [&](const Holding& source) {
    return holdings.contains(source) && is_within_reach(source, roll) && !is_shunned(source.node);
  });
}

Result<std::optional<Assignment>> Casting::rebuild(kv::Store& store, const Group& group,
                                                   const Roll& roll, const Holdings& holdings,
                                                   std::vector<Holding> targets) {
  std::vector<Holding> sources;
  std::ranges::copy_if(holdings, std::back_inserter(sources),
                       [&](const Holding& source) { return is_within_reach(source, roll); });
  std::ranges::shuffle(sources, random_);
  std::ranges::stable_sort(sources, {}, [&](const Holding& source) {
    const bool plain_copy = std::ranges::any_of(targets, [&](const Holding& target) {
      return target.slot == source.slot && target.generation == source.generation;
    });
    return std::tuple(is_shunned(source.node), !plain_copy, group.is_retired(source));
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

void Casting::note_help(const Assignment& assignment) {
  for (const Holding& source : assignment.sources) ++rounds_helped_[source.node];
}

void Casting::shun(const Id& node) { shunned_until_[node] = Clock::now() + shun_time; }

bool Casting::is_shunned(const Id& node) const {
  const auto found = shunned_until_.find(node);
  return found != shunned_until_.end() && Clock::now() < found->second;
}

}  // namespace mendcast::controller
