#include "controller/placement/slot_assigner.h"

#include <algorithm>

#include "common/base/crypto.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "controller/history/left_out.h"
#include "controller/members/reply.h"
#include "controller/placement/choice.h"
#include "controller/placement/disk_space.h"
#include "controller/placement/growth.h"
#include "controller/placement/spare_space.h"

namespace mendcast::controller {
namespace {

// After this time, puts overfill the old groups rather than wait for a new one to open.
constexpr Duration new_group_timeout = 2s;

// Returns the node that takes over the slot that `disk` holds. A drain that has already started
// keeps its successor, unless that is unhealthy, drained or too full.
Result<Id> choose_successor(Disks& disks, const Group& group, int slot, size_t disk) {
  GroupSlots& slots = disks.groups.at(group.id);
  const Disk& current = disks.all[slots.holders[slot]];
  const bool has_successor = slots.holders[slot] != disk;
  if (has_successor && current.is_ready && !current.is_drained && current.free >= 0)
    return current.node;
  std::vector<size_t> spares = spares_for(disks, slots);
  // The operator may be emptying several disks in a row, to remove them all.
  std::erase_if(spares,
                [&](size_t spare) { return disks.shares_nodes && disks.all[spare].is_drained; });
  const std::vector<size_t> chosen = choose_replacements(disks, slots, {slot}, spares);
  if (chosen.empty() && has_successor) return current.node;
  if (chosen.empty()) {
    const std::string& name = group.layout.slots(slot).node_name();
    const bool lacks_space = std::ranges::any_of(
        candidates_for(disks, slots), [&](size_t other) { return !disks.all[other].is_drained; });
    if (!disks.shares_nodes)
      return fail(ErrorKind::unavailable, "there is no spare to drain {} to{}; start a node", name,
                  lacks_space ? " that has enough free space for its shards" : "");
    return fail(ErrorKind::unavailable,
                "no node outside group {} {} {}'s slot of it; start a node, or restart one that "
                "was drained",
                group.id, lacks_space ? "has enough free space for" : "is available to take", name);
  }
  disks.move(slots, slot, chosen[0]);
  return disks.all[chosen[0]].node;
}

}  // namespace

// The caller must hold the lock from lock_spares().
Result<pb::Notes> SlotAssigner::form_group(const Disks& disks, const std::vector<size_t>& chosen,
                                           const Code& code) {
  const Snapshot state = catalog_.state();
  std::vector<Id> nodes;
  nodes.reserve(chosen.size());
  for (const size_t disk : chosen) nodes.push_back(disks.all[disk].node);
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
  formed_at_ = Clock::now();
  return log_and_reply(
      fmt::format("group {} is formed of {}, with the code {}", id, join(names), to_string(code)));
}

Result<> SlotAssigner::form_first_group() {
  if (!catalog_.state()->groups.empty()) return {};
  const auto lock = lock_spares();
  const Snapshot state = catalog_.state();
  const Code code = TRY(read_code(state->cluster.code()));
  if (!state->groups.empty() || !replicator_.why_no_changes().empty()) return {};
  const Disks disks(*state, membership_.view());
  const std::vector<size_t> chosen = choose_group(disks, code);
  if (std::ssize(chosen) == code.n) TRY(form_group(disks, chosen, code));
  return {};
}

Result<> SlotAssigner::form_group_if_needed() { return form_next_group(false); }

Result<> SlotAssigner::form_next_group(bool is_needed) {
  if (!membership_.view().policy.slot_bytes) return {};
  const auto lock = lock_spares();
  const Snapshot state = catalog_.state();
  if (state->groups.empty() || state->groups.rbegin()->second.record.forming() ||
      !replicator_.why_no_changes().empty())
    return {};
  const Disks disks(*state, membership_.view());
  const Group& newest = state->groups.rbegin()->second;
  const bool is_newest_unused =
      newest.placements.empty() && room_in(disks, disks.groups.at(newest.id)) > 0;
  if (is_newest_unused || !(is_needed || needs_group(disks))) return {};
  const Code code = code_for_next_group(*state);
  const std::vector<size_t> chosen = choose_next_group(disks, code);
  if (!chosen.empty()) TRY(form_group(disks, chosen, code));
  return {};
}

void SlotAssigner::await_next_group() {
  best_effort(form_next_group(true));
  const Snapshot state = catalog_.state();
  const Duration left = formed_at_.load() + new_group_timeout - Clock::now();
  if (left > Duration() && !state->groups.empty())
    replicator_.await_open(state->groups.rbegin()->first, left);
}

Result<pb::Notes> SlotAssigner::add_group(const pb::AddGroup& request, Strategy strategy) {
  auto lock = lock_spares();
  const Snapshot state = catalog_.state();
  const MembershipView members = membership_.view();
  Code code = TRY(read_code(request.has_code() ? request.code() : state->cluster.code()));
  if (members.policy.slot_bytes && !request.has_code()) code = code_for_next_group(*state);
  TRY(make_code(code.n, code.k, code.d, code.r, {code.alpha, code.beta}));
  TRY(check_practical(code));
  TRY(check_strategy(code, strategy));
  const Disks disks(*state, members);
  const std::vector<size_t> chosen = choose_group(disks, code);
  if (std::ssize(chosen) < code.n) {
    return fail(ErrorKind::unavailable, "a group needs {} {}, and {} are up; start more nodes",
                code.n, disks.shares_nodes ? "nodes" : "spares", chosen.size());
  }
  pb::Notes notes = TRY(form_group(disks, chosen, code));
  if (disks.hosts.size() > 1 && losses_survived(disks.count_by_host(chosen), code.k) < 1)
    notes.add_lines("the group would not survive the loss of one host; see mendcast status");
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
  std::vector<std::string> successors;
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    const State& state = change.state();
    const MembershipView members = membership_.view();
    const Id node = TRY(state.node_named(name));
    if (!state.has_slot(node) && !members.policy.shares_nodes)
      return fail(ErrorKind::conflict, "{} holds no slot, so there is nothing to drain", name);
    if (!members.is_up(node))
      return fail(ErrorKind::conflict,
                  "{} is not up; start it, or replace it with: mendcast repair", name);
    pb::NodeRecord record = state.node(node);
    record.set_drained_process(members[node].process);
    change.set_node(record);
    Disks disks(state, members);
    for (const auto& [id, group] : state.groups) {
      const std::optional<int> slot = group.slot_of(node);
      if (!slot) continue;
      // If the node is itself a successor, the slot's holder gets another one.
      const size_t holder = disks.index_of(group.current(*slot).node);
      const Id successor = TRY(choose_successor(disks, group, *slot, holder));
      pb::Layout layout = group.layout;
      layout.mutable_slots(*slot)->set_successor(successor == node ? Id() : successor);
      if (group.current(*slot).node == node) successors.push_back(state.node(successor).name());
      TRY(change.set_layout(id, layout));
    }
    return {};
  }));
  const size_t slots = successors.size();
  if (slots == 0)
    return log_and_reply(name + " holds no slot, and will get one only as a last resort");
  std::ranges::sort(successors, natural_less);
  successors.erase(std::unique(successors.begin(), successors.end()), successors.end());
  return log_and_reply(fmt::format("{} is handing its {} to {}", name,
                                   slots == 1 ? "slot" : counted(slots, "slot"), join(successors)));
}

Result<> SlotAssigner::start_moves(const std::vector<SlotMove>& moves) {
  const auto lock = lock_spares();
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    const State& state = change.state();
    const bool shares_nodes = membership_.view().policy.shares_nodes;
    for (const SlotMove& move : moves) {
      const Group& group = state.group(move.group);
      const std::optional<int> slot = group.slot_of(move.from);
      const bool is_exchange = std::ranges::count(moves, move.to, &SlotMove::from) > 0;
      if (!slot || group.current(*slot).node != move.from || group.slot_of(move.to) ||
          !state.nodes.contains(move.to) ||
          (!shares_nodes && !is_exchange && state.has_slot(move.to)))
        return fail(ErrorKind::conflict, "group {} has changed since a move was planned", group.id);
      pb::Layout layout = group.layout;
      layout.mutable_slots(*slot)->set_successor(move.to);
      TRY(change.set_layout(move.group, layout));
    }
    return {};
  }));
  const Snapshot state = catalog_.state();
  for (const SlotMove& move : moves) {
    log::info("group {}: {} is handing its slot to {}", move.group, state->node(move.from).name(),
              state->node(move.to).name());
  }
  return {};
}

Result<pb::Notes> SlotAssigner::forget_node(const std::string& name) {
  const auto lock = lock_spares();
  const Id node = TRY(catalog_.state()->node_named(name));
  bool was_left_out = false;
  TRY(catalog_.update([&](Transaction& change) -> Result<> {
    if (membership_.view().is_up(node))
      return fail(ErrorKind::conflict, "{} is up; drain it if it holds a slot, and stop it first",
                  name);
    if (change.state().has_slot(node))
      return fail(ErrorKind::conflict,
                  "{} still holds a slot; replace it first with: mendcast repair", name);
    change.erase_node(node);
    change.erase(keys::scrub + node);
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
