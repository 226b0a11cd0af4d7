#include "controller/members/slot_assigner.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "controller/history/left_out.h"
#include "controller/members/disk_space.h"
#include "controller/members/spares.h"

namespace mendcast::controller {

pb::Notes log_and_reply(const std::string& line) {
  log::info("{}", line);
  pb::Notes notes;
  notes.add_lines(line);
  return notes;
}

// The caller must hold the lock from lock_spares().
Result<pb::Notes> SlotAssigner::form_group(const Code& code) {
  const Snapshot state = catalog_.state();
  const MembershipView members = membership_.view();
  std::vector<Id> nodes = choose_spares(*state, members, live_spares(*state, members), {}, code.n);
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
  const uint32_t id = state->cluster.last_group() + 1;
  TRY(catalog_.update([&](Transaction& change) { return create_group(change, id, layout, rows); }));
  return log_and_reply(
      fmt::format("group {} is formed of {}, with the code {}", id, join(names), to_string(code)));
}

Result<> SlotAssigner::form_first_group() {
  if (!catalog_.state()->groups.empty()) return {};
  const auto lock = lock_spares();
  const Snapshot state = catalog_.state();
  const Code code = TRY(read_code(state->cluster.code()));
  if (!state->groups.empty() || !replicator_.why_no_changes().empty() ||
      std::ssize(live_spares(*state, membership_.view())) < code.n)
    return {};
  TRY(form_group(code));
  return {};
}

Result<pb::Notes> SlotAssigner::add_group(const pb::AddGroup& request, Strategy strategy) {
  auto lock = lock_spares();
  const Code code =
      TRY(read_code(request.has_code() ? request.code() : catalog_.state()->cluster.code()));
  TRY(make_code(code.n, code.k, code.d, code.r, {code.alpha, code.beta}));
  TRY(check_practical(code));
  TRY(check_strategy(code, strategy));
  pb::Notes notes = TRY(form_group(code));
  const uint32_t id = catalog_.state()->cluster.last_group();
  lock.unlock();
  if (!replicator_.await_open(id, limits::ledger_timeout))
    notes.add_lines(
        "the group will accept writes once the nodes of every group have recorded it; see mendcast "
        "status");
  return notes;
}

Result<pb::Notes> SlotAssigner::start_drain(const std::string& name) {
  const auto lock = lock_spares();
  std::string successor;
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    const State& state = change.state();
    const MembershipView members = membership_.view();
    const Id node = TRY(state.node_named(name));
    const std::optional<State::AssignedSlot> assigned = state.slot_of(node);
    if (!assigned || assigned->successor)
      return fail(ErrorKind::conflict, "{} holds no slot, so there is nothing to drain", name);
    if (!members.is_up(node))
      return fail(ErrorKind::conflict,
                  "{} is not up; start it, or replace it with: mendcast repair", name);
    const Group& group = state.group(assigned->group);
    pb::Layout layout = group.layout;
    pb::Slot& slot = *layout.mutable_slots(assigned->slot);
    const ShardLocation next{static_cast<uint32_t>(assigned->slot), slot.generation(),
                             slot.successor()};
    // A drain that has already started keeps its successor, unless that is unhealthy or too full.
    if (next.node.empty() || !members.is_healthy(next.node) ||
        !usable_space(state, members, next.node).holds(space_needed(group, next))) {
      std::vector<Id> staying = group.holders();
      std::erase(staying, node);
      const std::vector<Id> chosen =
          choose_spares(state, members, spares_for(state, members, group), staying, 1);
      if (chosen.empty() && next.node.empty())
        return fail(
            ErrorKind::unavailable, "there is no spare to drain {} to{}; start a node", name,
            live_spares(state, members).empty() ? ""
                                                : " that has enough free space for its shards");
      if (!chosen.empty()) slot.set_successor(chosen[0]);
    }
    successor = state.node(slot.successor()).name();
    return change.set_layout(group.id, layout);
  }));
  return log_and_reply(fmt::format("{} is handing its slot to {}", name, successor));
}

Result<pb::Notes> SlotAssigner::forget_node(const std::string& name) {
  const auto lock = lock_spares();
  const Id node = TRY(catalog_.state()->node_named(name));
  bool was_left_out = false;
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    if (membership_.view().is_up(node))
      return fail(ErrorKind::conflict, "{} is up; drain it if it holds a slot, and stop it first",
                  name);
    if (change.state().slot_of(node))
      return fail(ErrorKind::conflict,
                  "{} still holds a slot; replace it first with: mendcast repair", name);
    change.erase_node(node);
    edit_left_out(change,
                  [&](LeftOut& left_out) { was_left_out = left_out.nodes.erase(node) > 0; });
    for (const auto& [id, group] : change.state().groups) {
      if (!group.is_followed_by(node)) continue;
      pb::Layout layout = group.layout;
      layout.mutable_followers()->erase(std::ranges::find(layout.followers(), node));
      TRY(change.set_layout(id, layout));
    }
    return {};
  }));
  membership_.forget(node);
  return log_and_reply(fmt::format(
      "{} is forgotten{}", name,
      was_left_out ? "; a forced start had left it out, so any changes that only it recorded are "
                     "given up. Empty its data directory before you start it again"
                   : ""));
}

Result<pb::Notes> SlotAssigner::forget_group(uint32_t group) {
  TRY(catalog_.update(
      [&](Transaction& change) { return controller::forget_group(change, group); }));
  return log_and_reply(fmt::format(
      "group {} is forgotten; its objects are given up, and its nodes will erase them", group));
}

}  // namespace mendcast::controller
