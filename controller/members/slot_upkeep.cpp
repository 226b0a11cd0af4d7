#include "controller/members/slot_upkeep.h"

#include <algorithm>

#include "controller/members/room.h"
#include "controller/members/spares.h"

namespace mendcast::controller {
namespace {

// A holder whose host has at least two more of the group's slots than the best spare's has.
std::optional<Id> crowded_holder(const State& state, const MembershipView& members,
                                 const Group& group, const std::vector<Id>& spares) {
  const std::vector<Id> holders = group.holders();
  const auto company = [&](const Id& node) {
    return std::ranges::count(holders, state.node(node).host(),
                              [&](const Id& holder) { return state.node(holder).host(); });
  };
  const Id best = choose_spares(state, members, spares, holders, 1).at(0);
  Id worst = std::ranges::max(holders, {}, company);
  if (members[best].drained || !members.is_up(worst) || company(worst) < company(best) + 2)
    return std::nullopt;
  return worst;
}

}  // namespace

Result<> SlotUpkeep::sweep(Duration elapsed) {
  const Snapshot state = catalog_.state();
  const MembershipView members = membership_.view();
  std::map<Id, Duration> before = std::exchange(without_room_for_, {});
  std::vector<Id> leaving;
  for (const auto& [id, group] : state->groups) {
    const std::vector<Id> spares = spares_for(*state, members, group);
    const bool is_draining = std::ssize(group.wanted()) > group.code.n;
    for (const Holding& taker : group.wanted()) {
      if (!members.is_well(taker.node) || members[taker.node].room.holds(room_for(group, taker)))
        continue;
      const Duration lasted = without_room_for_[taker.node] = before[taker.node] + elapsed;
      if (!spares.empty() && lasted >= std::max(fail_after_, rejoin_time) &&
          (!is_draining || !group.is_current(taker)))
        leaving.push_back(group.current(taker.slot).node);
    }
    // A put that is under way needs the holders of its ticket.
    if (spares.empty() || is_draining || !group.placements.empty() ||
        !TRY(catalog_.store().scan(keys::pending, "", 1)).empty())
      continue;
    if (const auto crowded = crowded_holder(*state, members, group, spares))
      leaving.push_back(*crowded);
  }
  if (!leaving.empty()) TRY(assigner_.start_drain(state->node(leaving[0]).name()));
  return {};
}

}  // namespace mendcast::controller
