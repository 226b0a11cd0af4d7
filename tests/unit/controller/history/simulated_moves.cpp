// The parts of the simulation that change the groups: repair rounds, new groups and drains.
#include <algorithm>

#include "controller/history/retirement.h"
#include "controller/moves/shardless.h"
#include "controller/moves/staging.h"
#include "tests/support/scratch.h"
#include "tests/unit/controller/history/simulation.h"

namespace mendcast::controller {

// Gives the slots of a group's disconnected holders to spares, as a repair round does. A spare that
// once held a slot comes with its old ledger replica, as a reinstated node does.
void Simulation::replace_holders(Process& process) {
  const Snapshot state = process.catalog->state();
  if (state->groups.empty()) return;
  const Group& group = any_of(state->groups).second;
  const std::vector<Id> helpers = attached(process, group.holders());
  std::vector<Id> spares = spares_of(process, group);
  if (!process.history->is_active(group.id) || std::ssize(helpers) < code_.k) return;
  std::ranges::shuffle(spares, random_);
  pb::Layout layout = group.layout;
  std::map<int, Matrix> rows;
  for (int slot = 0; slot < code_.n && !spares.empty(); ++slot) {
    if (std::ranges::count(helpers, layout.slots(slot).node()) > 0) continue;
    layout.mutable_slots(slot)->set_node(spares.back());
    layout.mutable_slots(slot)->set_generation(layout.slots(slot).generation() + 1);
    rows[slot] = group.generator[slot];
    spares.pop_back();
  }
  if (rows.empty()) return;
  ++tally.rounds;
  for (const auto& [slot, matrix] : rows)
    tally.reinstatements += group.is_followed_by(layout.slots(slot).node()) ? 1 : 0;
  layouts_before_rounds_[group.id] = group.layout;
  best_effort(process.catalog->update([&](Transaction& change) -> Result<> {
    TRY(change.set_layout(group.id, layout, rows));
    if (without_ != Without::joint_consensus) return {};
    return finish_holder_change(change, group.id, change.state().groups.at(group.id).layout);
  }));
}

// Gives a group's slots back to the nodes that its last round has replaced, even those that are
// away.
void Simulation::cancel_round(Process& process) {
  const Snapshot state = process.catalog->state();
  if (state->groups.empty()) return;
  const Group& group = any_of(state->groups).second;
  if (!layouts_before_rounds_.contains(group.id) || !process.history->is_active(group.id)) return;
  pb::Layout layout = group.layout;
  *layout.mutable_slots() = layouts_before_rounds_[group.id].slots();
  const std::vector<Id> spares = spares_of(process, group);
  std::vector<Id> holders;
  bool has_returned = false;
  for (const pb::Slot& slot : layout.slots()) {
    const std::optional<int> held = group.slot_of(slot.node());
    if (!group.is_followed_by(slot.node()) || process.history->stranded().contains(slot.node()) ||
        (held ? held != std::ssize(holders) : !overlaps_ && state->has_slot(slot.node())))
      return;
    has_returned = has_returned || std::ranges::count(spares, slot.node()) > 0;
    holders.push_back(slot.node());
  }
  if (!has_returned || std::ssize(attached(process, holders)) < code_.k) return;
  ++tally.cancellations;
  layouts_before_rounds_.erase(group.id);
  best_effort(process.catalog->update(
      [&](Transaction& change) { return change.set_layout(group.id, layout); }));
}

void Simulation::add_group(Process& process) {
  std::vector<Id> spares = spares_of(process);
  if (overlaps_) std::ranges::shuffle(spares, random_);
  const Snapshot state = process.catalog->state();
  if (!process.history->why_no_changes().empty() || std::ssize(spares) < code_.n ||
      state->groups.size() >= (overlaps_ ? 3 : 2))
    return;
  pb::Layout layout;
  *layout.mutable_code() = mendcast::to_message(code_);
  std::map<int, Matrix> rows;
  for (int slot = 0; slot < code_.n; ++slot) {
    layout.add_slots()->set_node(spares[slot]);
    layout.mutable_slots(slot)->set_generation(1);
    rows[slot] = Matrix(code_.rows(), code_.columns());
  }
  ++tally.groups;
  tally.overlapping_groups += state->has_slot(spares[0]) ? 1 : 0;
  best_effort(process.catalog->update([&](Transaction& change) {
    return create_group(change, state->cluster.last_group() + 1, layout, rows);
  }));
}

// Advances the drain of a group by one step, as controller/moves does. The simulated operator
// sometimes cancels the drain.
void Simulation::drain_group(Process& process) {
  const Snapshot state = process.catalog->state();
  if (state->groups.size() < 2 || !process.history->why_no_changes().empty()) return;
  const bool is_first = !state->groups.rbegin()->second.record.draining();
  const Group& source = is_first ? state->groups.begin()->second : state->groups.rbegin()->second;
  const Group& target = is_first ? state->groups.rbegin()->second : state->groups.begin()->second;
  if (source.record.closed() && source.is_empty()) return retire(process, source);
  if (source.record.draining() && source.record.shardless_writes() > 0 && chance(50) &&
      process.history->why_no_writes(*state, target).empty())
    return best_effort(move_shardless_writes(*process.catalog, source.id, target.id));
  best_effort(process.catalog->update([&](Transaction& change) -> Result<> {
    if (!source.record.draining() || (!source.record.closed() && chance(3))) {
      change.edit_group(source.id).set_draining(!source.record.draining());
      change.touch(source.id);
      return {};
    }
    for (const auto& [owner, staging] : TRY(load_stagings(change.store()))) {
      if (TRY(load_if_current(change.store(), staging.owner_name(), owner))
              ? staging.record.group() != target.id
              : !may_replace_missing_owner(*state))
        TRY(change.delete_write(staging.record, true));
    }
    for (const std::string& prefix :
         {std::string("object"), UploadKey::prefix_in_bucket("b"), std::string(vault),
          UploadKey::prefix_in_bucket(vault), BucketKey::prefix("")}) {
      for (const kv::Entry& name : TRY(change.store().scan(keys::names + prefix, "", 1000))) {
        const pb::Write original = *TRY(load_write(change, name.value));
        if (original.group() == source.id && has_shards(original.object()) && chance(70) &&
            process.history->why_no_writes(*state, target).empty())
          TRY(move_object(change, original, target.id));
      }
    }
    process.before_retirement.clear();
    return close_group(change, source.id);
  }));
}

// Moves an object to the group `target`. An object with parts takes two calls, so that faults can
// interrupt its move.
Result<> Simulation::move_object(Transaction& change, const pb::Write& original, uint32_t target) {
  const auto copy_of = [&](const pb::Write& write) {
    pb::Write copy = new_write(target, "");
    *copy.mutable_object() = write.object();
    return copy;
  };
  ++tally.moves;
  if (!owned_upload(original.object())) {
    const pb::Write copy = copy_of(original);
    TRY(change.place(copy, ShardLocations()));
    return change.commit_move(original, copy);
  }
  const std::map<Id, Staging> stagings = TRY(load_stagings(change.store()));
  if (!stagings.contains(original.id()))
    return begin_staging(change, original, copy_of(original), {});
  const Staging& staging = stagings.at(original.id());
  for (const pb::Write& part : TRY(unstaged_parts(change.store(), original, staging)))
    TRY(stage_part(change, staging, copy_of(part), {}));
  return finish_staging(change, staging);
}

void Simulation::retire(Process& process, const Group& group) {
  if (process.before_retirement.empty()) {
    if (without_ != Without::carried_tombstones && !carry_tombstones(*process.catalog, group.id))
      return;
    for (const auto& [id, other] : process.catalog->state()->groups)
      process.before_retirement[id] = other.record.sequence();
  }
  const Snapshot state = process.catalog->state();
  for (const auto& [id, sequence] : process.before_retirement) {
    if (id != group.id && !process.history->is_durable(*state, id, sequence)) return;
  }
  process.before_retirement.clear();
  if (!process.catalog->update([&](Transaction& change) { return retire_group(change, group.id); }))
    return;
  ++tally.retirements;
  if (is_forked_) ++tally.retirements_after_force;
}

}  // namespace mendcast::controller
