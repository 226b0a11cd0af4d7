#include "controller/repair/plan_chooser.h"

#include <algorithm>
#include <cmath>

#include "common/base/version.h"
#include "common/planner/rebuild.h"
#include "controller/catalog/transaction.h"
#include "controller/placement/choice.h"

namespace mendcast::controller {
namespace {

// Each idle spare that may relay adds paths to try before a target is given up as unreachable.
constexpr size_t max_spare_relays = 3;

}  // namespace

PlanChooser::PlanChooser(const State& state, const Group& group, const MembershipView& members,
                         const Links& links, const RepairSettings& settings,
                         std::vector<ShardLocation> targets)
    : state_(state),
      group_(group),
      members_(members),
      links_(links),
      settings_(settings),
      targets_(std::move(targets)),
      mesh_(make_mesh()) {}

// Nodes before protocol 3 reject a plan in which a node relays without storing anything.
Mesh PlanChooser::make_mesh() {
  const auto add = [&](const Id& node) {
    if (members_.can_help(node) && links_.outage_of(node) == nullptr && number_of(node) < 0)
      nodes_.push_back(node);
  };
  for (const ShardLocation& target : targets_) nodes_.push_back(target.node);
  for (const ShardLocation& shard : group_.wanted()) add(shard.node);
  const size_t most_relays = nodes_.size() + max_spare_relays;
  for (const Id& spare : live_spares(state_, members_, group_)) {
    if (members_[spare].claimed_by == 0 && nodes_.size() < most_relays) add(spare);
  }
  size_t relays = std::min<size_t>(nodes_.size(), limits::max_slots);
  for (const Id& node : group_.layout.followers()) add(node);
  for (const Id& node : nodes_) {
    if (state_.node(node).protocol() < protocol::resumable_repair) relays = targets_.size();
  }

  Mesh::Costs unicast(nodes_.size()), multicast(nodes_.size());
  for (size_t from = 0; from < nodes_.size(); ++from) {
    for (const Id& to : nodes_) {
      unicast[from].push_back(cost({nodes_[from], to, false}));
      multicast[from].push_back(cost({nodes_[from], to, true}));
    }
  }
  return {std::move(unicast), std::move(multicast), static_cast<int>(relays)};
}

// A named strategy is obeyed on any path that works at all.
double PlanChooser::cost(const Path& path) const {
  if (path.from == path.to) return 0;
  if (!settings_.named_strategy) return links_.airtime(path);
  const bool is_allowed = !path.is_multicast || multicasts(settings_.strategy());
  return is_allowed && !links_.is_broken(path) ? 1 : INFINITY;
}

int PlanChooser::number_of(const Id& node) const {
  const auto found = std::ranges::find(nodes_, node);
  return found == nodes_.end() ? -1 : static_cast<int>(found - nodes_.begin());
}

// Returns the airtime of a row to the farthest target.
double PlanChooser::distance_from(const Id& node) const {
  const int from = number_of(node);
  double farthest = from < 0 ? INFINITY : 0;
  for (int target = 0; from >= 0 && target < std::ssize(targets_); ++target)
    farthest = std::max(farthest, mesh_.distance(from, target));
  return farthest;
}

bool PlanChooser::can_send(const Id& node) const { return !std::isinf(distance_from(node)); }

double PlanChooser::airtime(const Assignment& assignment) const {
  double total = 0;
  for (const Stream& stream : assignment.streams()) {
    double worst = 0;
    for (const Id& to : stream.receivers) worst = std::max(worst, cost(stream.path_to(to)));
    total += stream.rows * worst;
  }
  return total;
}

// Returns true if the operator has named the strategy, and routing has added nothing to `plan`.
bool PlanChooser::is_taken_as_it_is(const Assignment& routed, const Plan& plan) const {
  return settings_.named_strategy && routed.plan.rows_sent() == plan.rows_sent();
}

// Besides routing `plan` itself, tries each target as a hub that computes the others' rows.
std::optional<Assignment> PlanChooser::route(const Plan& plan,
                                             const std::vector<ShardLocation>& sources) const {
  std::vector<int> numbers;
  for (const ShardLocation& source : sources) {
    if (!can_send(source.node)) return std::nullopt;
    numbers.push_back(number_of(source.node));
  }
  const int hubs =
      plan.multicasts() && plan.relay_depth() == 0 ? static_cast<int>(targets_.size()) : 0;
  std::optional<Assignment> best;
  for (int hub = -1; hub < hubs && !(best && is_taken_as_it_is(*best, plan)); ++hub) {
    std::optional<Mesh::Route> found =
        mesh_.route(hub < 0 ? plan : as_centralized(plan, hub), numbers);
    if (!found) continue;
    Assignment routed{std::move(found->plan), sources, targets_};
    for (const int relay : found->relays) routed.relays.push_back(nodes_[relay]);
    if (!best || airtime(routed) < airtime(*best)) best = std::move(routed);
  }
  return best;
}

// Leaving a helper out and relaying its rows can cost the same. The plan with fewer parts is tried
// first, and wins the tie.
std::optional<PlanChooser::Outline> PlanChooser::outline_round(const std::vector<int>& candidates,
                                                               const Speeds& speeds) const {
  enum class Reach { multicast, unicast, relays };
  std::optional<Outline> best;
  for (const Strategy strategy :
       {settings_.strategy(), Strategy::cooperative, Strategy::broadcast}) {
    for (const Reach reach : {Reach::multicast, Reach::unicast, Reach::relays}) {
      Speeds usable = speeds;
      for (size_t i = 0; i < candidates.size(); ++i) {
        const Id& node = group_.current(candidates[i]).node;
        const auto is_hidden = [&](const ShardLocation& target) {
          return links_.is_broken({node, target.node, reach == Reach::multicast});
        };
        if (!can_send(node) || (reach != Reach::relays && std::ranges::any_of(targets_, is_hidden)))
          usable[i] = 0;
      }
      const auto repair = outline_repair(group_.code, strategy, static_cast<int>(targets_.size()),
                                         candidates, usable);
      if (!repair) continue;
      std::vector<ShardLocation> sources;
      for (const int slot : repair->helpers) sources.push_back(group_.current(slot));
      std::optional<Assignment> routed = route(repair->plan, sources);
      if (!routed || (best && airtime(*routed) >= airtime(best->routed))) continue;
      best = Outline{strategy, usable, *std::move(routed)};
      if (strategy == settings_.strategy() && is_taken_as_it_is(best->routed, repair->plan))
        return best;
    }
  }
  return best;
}

// Returns the part of a round's plan that serves the targets. A plan in which the newcomers depend
// on one another cannot be divided.
std::optional<Plan> PlanChooser::part_of(const Assignment& round) const {
  if (targets_ == round.targets) return round.plan;
  if (round.plan.relay_depth() > 0) return std::nullopt;
  Plan part;
  std::map<int, int> numbers;  // From the round's transfers to the part's.
  for (const ShardLocation& target : targets_) {
    Store store =
        round.plan.stores.at(std::ranges::find(round.targets, target) - round.targets.begin());
    for (int& input : store.inputs) {
      const Transfer& transfer = round.plan.transfers[input];
      if (numbers.emplace(input, part.transfers.size()).second)
        part.transfers.push_back({transfer.sender, {}, transfer.matrix, {}});
      input = numbers[input];
      part.transfers[input].receivers.push_back(static_cast<int>(part.stores.size()));
    }
    part.stores.push_back(std::move(store));
  }
  return part;
}

Result<std::vector<Matrix>> PlanChooser::rows_of(kv::Reader& store,
                                                 const std::vector<ShardLocation>& shards) const {
  std::vector<Matrix> rows;
  rows.reserve(shards.size());
  for (const ShardLocation& shard : shards)
    rows.push_back(TRY(load_rows(store, group_.code, group_.slot_generation(shard))));
  return rows;
}

Result<std::optional<Assignment>> PlanChooser::plan_shards(kv::Reader& store,
                                                           const ShardLocations& locations,
                                                           const Assignment* round,
                                                           const std::set<Id>& excluded,
                                                           Random& random) const {
  std::vector<ShardLocation> sources;
  std::ranges::copy_if(locations, std::back_inserter(sources), [&](const ShardLocation& source) {
    return !source.damaged && can_send(source.node) && !excluded.contains(source.node);
  });
  const auto is_ready = [&](const ShardLocation& source) {
    return std::ranges::count(sources, source) > 0 && members_.is_healthy(source.node);
  };
  const std::optional<Plan> planned =
      round != nullptr && std::ranges::all_of(round->sources, is_ready) ? part_of(*round)
                                                                        : std::nullopt;
  std::optional<Assignment> best = planned ? route(*planned, round->sources) : std::nullopt;
  if (best && (settings_.named_strategy || airtime(*best) <= group_.code.columns())) return best;

  std::ranges::shuffle(sources, random);
  std::ranges::stable_sort(sources, {}, [&](const ShardLocation& source) {
    const bool plain_copy = std::ranges::any_of(targets_, [&](const ShardLocation& target) {
      return (target.slot == source.slot && target.generation == source.generation) ||
             group_.is_original_of(source, target);
    });
    return std::tuple(members_[source.node].is_impaired(), !plain_copy, distance_from(source.node),
                      group_.is_retired(source));
  });
  const std::vector<Matrix> source_rows = TRY(rows_of(store, sources));
  std::optional<Plan> plan = plan_rebuild(source_rows, TRY(rows_of(store, targets_)));
  if (!plan) return best;
  std::vector<ShardLocation> used;  // Only the sources that the plan reads take part.
  for (Transfer& transfer : plan->transfers) {
    used.push_back(sources[transfer.sender]);
    transfer.sender = static_cast<int>(used.size()) - 1;
  }
  const std::optional<Assignment> rebuild = route(*plan, used);
  return best && (!rebuild || airtime(*best) <= airtime(*rebuild)) ? best : rebuild;
}

Result<std::optional<Assignment>> PlanChooser::plan_salvage(kv::Reader& store,
                                                            const ShardLocations& locations) const {
  std::vector<ShardLocation> sources;
  std::ranges::copy_if(locations, std::back_inserter(sources),
                       [&](const ShardLocation& source) { return can_send(source.node); });
  const std::vector<Matrix> source_rows = TRY(rows_of(store, sources));
  const std::optional<Plan> plan =
      mendcast::plan_salvage(source_rows, TRY(rows_of(store, targets_))[0]);
  return plan ? route(*plan, sources) : std::nullopt;
}

}  // namespace mendcast::controller
