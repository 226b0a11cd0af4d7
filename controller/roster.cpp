#include "controller/roster.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "controller/policy.h"

namespace mendcast::controller {
namespace {

pb::Notes say(const std::string& line) {
  log::info("{}", line);
  pb::Notes notes;
  notes.add_lines(line);
  return notes;
}

// The caller holds `context.assigning`.
Result<pb::Notes> form_group(Context& context, const Code& code) {
  const Snapshot state = context.catalog.state();
  const Roll roll = context.membership.roll();
  std::vector<Id> nodes = choose_spares(*state, roll, live_spares(*state, roll), {}, code.n);
  if (std::ssize(nodes) < code.n) {
    return fail(ErrorKind::unavailable, "a group needs {} spares, and {} are up; start more nodes",
                code.n, nodes.size());
  }
  std::ranges::sort(nodes, natural_less, [&](const Id& node) { return state->node(node).name(); });
  Random random(random_u64());
  const Generator generator = TRY(draw_generator(code, random));
  pb::Layout layout;
  *layout.mutable_code() = mendcast::to_message(code);
  std::map<int, Matrix> rows;
  std::vector<std::string> names;
  for (int slot = 0; slot < code.n; ++slot) {
    layout.add_slots()->set_node(nodes[slot]);
    layout.mutable_slots(slot)->set_generation(1);
    rows[slot] = generator[slot];
    names.push_back(state->node(nodes[slot]).name());
  }
  const uint32_t id = state->groups.empty() ? 1 : state->groups.rbegin()->first + 1;
  context.feeder.trust(id);
  TRY(context.catalog.update([&](Transaction& change) {
    change.edit_group(id).set_founding_epoch(state->cluster.epoch());
    return change.set_layout(id, layout, rows);
  }));
  return say(
      fmt::format("group {} is formed of {}, with the code {}", id, join(names), to_string(code)));
}

}  // namespace

Result<> form_first_group(Context& context) {
  if (!context.catalog.state()->groups.empty()) return {};
  const std::lock_guard assigning(context.assigning);
  const Snapshot state = context.catalog.state();
  const Code code = TRY(read_code(state->cluster.code()));
  if (!state->groups.empty() || !context.standstill.copy().empty() ||
      std::ssize(live_spares(*state, context.membership.roll())) < code.n)
    return {};
  TRY(form_group(context, code));
  return {};
}

Result<pb::Notes> add_group(Context& context, const pb::AddGroup& request) {
  const std::lock_guard assigning(context.assigning);
  const Code code =
      TRY(read_code(request.has_code() ? request.code() : context.catalog.state()->cluster.code()));
  TRY(make_code(code.n, code.k, code.d, code.r, {code.alpha, code.beta}));
  TRY(check_practical(code));
  TRY(check_strategy(code, context.settings.strategy));
  return form_group(context, code);
}

Result<pb::Notes> start_drain(Context& context, const std::string& name) {
  const std::lock_guard assigning(context.assigning);
  std::string heir;
  TRY(context.catalog.update([&](Transaction& change) -> Result<> {
    const State& state = change.state();
    const Roll roll = context.membership.roll();
    const Id node = TRY(state.node_named(name));
    const std::optional<State::Post> post = state.post_of(node);
    if (!post || post->successor)
      return fail(ErrorKind::conflict, "{} holds no slot, so there is nothing to drain", name);
    if (!roll.is_up(node))
      return fail(ErrorKind::conflict,
                  "{} is not up; start it, or replace it with: mendcast repair", name);
    const Group& group = state.groups.at(post->group);
    pb::Layout layout = group.layout;
    pb::Slot& slot = *layout.mutable_slots(post->slot);
    if (slot.successor().empty()) {
      std::vector<Id> staying = group.holders();
      std::erase(staying, node);
      const std::vector<Id> chosen =
          choose_spares(state, roll, live_spares(state, roll), staying, 1);
      if (chosen.empty())
        return fail(ErrorKind::unavailable, "there is no spare to drain {} to; start a node", name);
      slot.set_successor(chosen[0]);
    }
    heir = state.node(slot.successor()).name();
    return change.set_layout(group.id, layout);
  }));
  return say(fmt::format("{} is handing its slot to {}", name, heir));
}

Result<pb::Notes> forget_node(Context& context, const std::string& name) {
  const std::lock_guard assigning(context.assigning);
  const Id node = TRY(context.catalog.state()->node_named(name));
  TRY(context.catalog.update([&](Transaction& change) -> Result<> {
    if (context.membership.roll().is_up(node))
      return fail(ErrorKind::conflict, "{} is up; drain it if it holds a slot, and stop it first",
                  name);
    if (change.state().post_of(node))
      return fail(ErrorKind::conflict,
                  "{} still holds a slot; replace it first with: mendcast repair", name);
    change.erase_node(node);
    for (const auto& [id, group] : change.state().groups) {
      if (!group.is_followed_by(node)) continue;
      pb::Layout layout = group.layout;
      layout.mutable_followers()->erase(std::ranges::find(layout.followers(), node));
      TRY(change.set_layout(id, layout));
    }
    return {};
  }));
  context.membership.forget(node);
  return say(fmt::format("{} is forgotten", name));
}

Result<pb::Notes> repair_at_once(Context& context) {
  const Snapshot state = context.catalog.state();
  const Roll roll = context.membership.roll();
  pb::Notes notes;
  std::vector<std::string> obstacles;
  for (const auto& [id, group] : state->groups) {
    const Decision decision = decide(*state, group, roll, context.settings, true);
    if (!decision.reason.empty())
      obstacles.push_back(fmt::format("group {}: {}", id, decision.reason));
    if (decision.replace.empty()) continue;
    std::vector<std::string> names;
    names.reserve(decision.replace.size());
    for (const int slot : decision.replace)
      names.push_back(state->node(group.current(slot).node).name());
    context.with_activity(id, [](Activity& activity) { activity.repair_at_once = true; });
    notes.add_lines(fmt::format("group {}: replacing {}", id, join(names)));
  }
  if (notes.lines().empty() && !obstacles.empty())
    return fail(ErrorKind::unavailable, "{}", join(obstacles, "; "));
  for (const std::string& obstacle : obstacles) notes.add_lines(obstacle);
  return notes;
}

}  // namespace mendcast::controller
