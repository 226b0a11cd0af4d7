// The simulation's random schedule, its clients, and its checks.
#include "tests/unit/controller/history/simulation.h"

#include <algorithm>

#include "controller/history/retirement.h"
#include "tests/support/scratch.h"

namespace mendcast::controller {
namespace {

constexpr int node_count = 13;
constexpr int name_count = 8;
constexpr int phases = 24;

}  // namespace

// The code is chosen so that the quorum sizes differ: k and n-W+1 are 2, while W and n-k+1 are 3.
Simulation::Simulation(uint64_t seed, Without without, bool drains)
    : random_(seed),
      without_(without),
      drains_(drains),
      code_(must(parse_code("n=4,k=2,d=2,r=2"))) {
  for (int i = 0; i < node_count; ++i) nodes_[fmt::format("node{:012}", i)] = {};
}

std::string Simulation::run() {
  start(processes_[0], Start::again);
  for (int groups = 1 + static_cast<int>(random_() % 2); groups > 0; --groups) {
    run_steps(300, 0);
    add_group(processes_[0]);
  }
  run_steps(600, 3);
  backups_.push_back(processes_[0].disk);
  for (int phase = 0; phase < phases && violation_.empty(); ++phase) {
    inject_faults();
    run_steps(static_cast<int>(random_() % (chance(30) ? 200 : 1500)), 3);
  }
  heal(Start::again);
  heal(Start::recovering);
  return violation_;
}

// Randomly backs up and restarts controllers, schedules crashes, and stops nodes or points them at
// the other controller.
void Simulation::inject_faults() {
  const int favoured = static_cast<int>(random_() % 2);
  for (Process& process : processes_) {
    if (process.catalog && !process.catalog->state()->groups.empty() && chance(30)) {
      backups_.push_back(process.disk);
      backups_.back().commits_left.reset();
    }
    const bool needs_recovery = process.history && !process.history->catalog_conflict().empty();
    if (needs_recovery || chance(process.catalog ? 35 : 70)) {
      const bool is_new = needs_recovery || must(load_cluster(process.disk)).format() == 0;
      start(process, !is_new && chance(40) ? Start::again
                     : chance(35)          ? Start::from_backup
                                           : Start::recovering);
    }
    if (chance(15)) process.disk.commits_left = random_() % 20;
  }
  const int percent_moved = chance(50) ? 100 : chance(50) ? 50 : 0;
  const int percent_favoured = chance(50) ? 100 : 50;
  const int percent_down = static_cast<int>(random_() % 4) * 15;
  for (auto& [id, node] : nodes_) {
    const Node before = node;
    if (chance(percent_moved)) node.controller = chance(percent_favoured) ? favoured : 1 - favoured;
    node.is_up = !chance(percent_down);
    node.has_joined &= node.is_up && node.controller == before.controller;
    node.disk->commits_left = chance(10) ? std::optional<int>(random_() % 12) : std::nullopt;
  }
}

void Simulation::run_steps(int steps, int percent_changes) {
  for (; steps > 0 && violation_.empty(); --steps) {
    now_ += 25ms;
    auto& [id, node] = any_of(nodes_);
    if (node.disk->has_died()) node.is_up = node.has_joined = false;
    if (node.is_up && !node.has_joined && chance(50)) join(id);
    if (!delayed_requests_.empty() && chance(1)) {
      std::swap(any_of(delayed_requests_), delayed_requests_.back());
      best_effort(deliver(delayed_requests_.back().first, delayed_requests_.back().second));
      delayed_requests_.pop_back();
    }
    for (Process& process : processes_) {
      if (process.disk.has_died()) crash(process);
      if (!process.catalog) continue;
      // A controller takes a while to notice that a node has disconnected.
      if ((!node.has_joined || &processes_.at(node.controller) != &process) && chance(5))
        drop_link(process, id);
      while (process.links.contains(id) && chance(75)) exchange(process, id);
      if (chance(20)) decide(process);
      if (chance(percent_changes)) change_object(process);
      if (chance(percent_changes) && chance(15)) replace_holders(process);
      if (chance(percent_changes) && chance(2)) add_group(process);
      if (drains_ && chance(2 * percent_changes)) drain_group(process);
      if (drains_ && chance(percent_changes)) add_group(process);
      acknowledge(process);
    }
  }
}

// Puts or removes a random object. This mirrors controller/objects/puts.cpp and removal.cpp.
void Simulation::change_object(Process& process) {
  const Snapshot state = process.catalog->state();
  if (state->groups.empty()) return;
  const bool repeats = !model_.changes.empty() && model_.changes.back().value.empty() && chance(40);
  const std::string name =
      repeats ? model_.changes.back().name : fmt::format("object{}", random_() % name_count);
  const bool removes = repeats || chance(25);
  const std::optional<pb::Write> current = must(load_named(process.catalog->store(), name));
  const Group& group =
      removes && current ? state->groups.at(current->group()) : any_of(state->groups).second;
  if (!process.history->why_no_writes(*state, group).empty() ||
      std::ssize(attached(process, group.holders())) < code_.write_quorum())
    return;

  pb::Write write;
  write.set_id(fmt::format("write{:011}", model_.changes.size()));
  write.set_group(group.id);
  write.mutable_object()->set_name(name);
  write.mutable_object()->set_sha256(write.id());
  Waiting waiting{model_.begin(name, removes ? "" : write.id())};
  if (removes && !current) {
    for (const auto& [id, other] : state->groups) {
      if (other.record.last_removal() > 0 && without_ != Without::durable_repeats)
        waiting.sequences[id] = other.record.last_removal();
    }
  } else {
    if (!process.catalog->update([&](Transaction& change) {
          return removes ? change.delete_write(*current, true) : change.commit_write(write, {});
        }))
      return;
    waiting.sequences[group.id] = process.catalog->state()->groups.at(group.id).record.sequence();
  }
  process.waiting.push_back(waiting);
}

// Gives the slots of a group's disconnected holders to spares, as a repair round does.
void Simulation::replace_holders(Process& process) {
  const Snapshot state = process.catalog->state();
  if (state->groups.empty()) return;
  const Group& group = any_of(state->groups).second;
  const std::vector<Id> helpers = attached(process, group.holders());
  std::vector<Id> spares = spares_of(process);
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
  best_effort(process.catalog->update([&](Transaction& change) -> Result<> {
    TRY(change.set_layout(group.id, layout, rows));
    if (without_ != Without::joint_holders) return {};
    return finish_holder_change(change, group.id, change.state().groups.at(group.id).layout);
  }));
}

void Simulation::add_group(Process& process) {
  const std::vector<Id> spares = spares_of(process);
  const Snapshot state = process.catalog->state();
  if (!process.history->why_no_changes().empty() || std::ssize(spares) < code_.n ||
      state->groups.size() == 2)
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
  if (source.record.closed() && source.placements.empty()) return retire(process, source);
  best_effort(process.catalog->update([&](Transaction& change) -> Result<> {
    if (!source.record.draining() || (!source.record.closed() && chance(3))) {
      change.edit_group(source.id).set_draining(!source.record.draining());
      change.touch(source.id);
      return {};
    }
    for (int i = 0; i < name_count; ++i) {
      const auto original = TRY(load_named(change, fmt::format("object{}", i)));
      if (!original || original->group() != source.id || chance(50) ||
          !process.history->why_no_writes(*state, target).empty())
        continue;
      pb::Write copy = *original;
      copy.set_id(fmt::format("moved{:011}", ++tally.moves));
      copy.set_group(target.id);
      TRY(change.place(copy, ShardLocations()));
      TRY(change.commit_move(*original, copy));
    }
    process.before_retirement.clear();
    return close_group(change, source.id);
  }));
}

void Simulation::retire(Process& process, const Group& group) {
  const Snapshot state = process.catalog->state();
  if (must(has_needed_tombstones(process.catalog->store(), group))) return;
  if (process.before_retirement.empty()) {
    for (const auto& [id, other] : state->groups)
      process.before_retirement[id] = other.record.sequence();
  }
  for (const auto& [id, sequence] : process.before_retirement) {
    if (id != group.id && !process.history->is_durable(*state, id, sequence)) return;
  }
  process.before_retirement.clear();
  if (process.catalog->update([&](Transaction& change) { return retire_group(change, group.id); }))
    ++tally.retirements;
}

void Simulation::acknowledge(Process& process) {
  std::erase_if(process.waiting, [&](const Waiting& waiting) {
    for (const auto& [group, sequence] : waiting.sequences) {
      if (!process.history->is_durable(*process.catalog->state(), group, sequence)) return false;
    }
    // A controller that acknowledges a change must have every change that was acknowledged before
    // that one began.
    if (!model_.changes[waiting.change].value.empty())
      check(process, model_.changes[waiting.change].begun);
    model_.acknowledge(waiting.change);
    ++tally.acknowledged;
    return true;
  });
}

void Simulation::check(const Process& process, uint64_t time) {
  for (int i = 0; i < name_count && violation_.empty(); ++i) {
    const std::string name = fmt::format("object{}", i);
    const std::optional<pb::Write> write = must(load_named(process.catalog->store(), name));
    if (!model_.allows(name, write ? write->object().sha256() : "", time))
      violation_ = fmt::format("lost: {} is {}", name, write ? write->id() : "gone");
  }
}

// Brings every node up under one controller, and checks that the cluster accepts writes again and
// has lost nothing.
void Simulation::heal(Start how) {
  if (!violation_.empty()) return;
  crash(processes_[1]);
  Process& process = processes_[0];
  for (auto& [id, node] : nodes_) {
    node = {node.disk};
    node.disk->commits_left.reset();
  }
  start(process, how);
  for (int tries = 0; tries < 40; ++tries) {
    run_steps(400, 0);
    if (!process.history->catalog_conflict().empty()) start(process, Start::recovering);
    const Snapshot state = process.catalog->state();
    const auto takes_writes = [&](const auto& entry) {
      return (process.history->why_no_writes(*state, entry.second).empty() ||
              entry.second.record.closed()) &&
             process.history->is_durable(*state, entry.first, entry.second.record.sequence());
    };
    if (!state->groups.empty() && std::ranges::all_of(state->groups, takes_writes))
      return check(process, UINT64_MAX);
  }
  if (violation_.empty()) violation_ = "stuck: " + process.history->why_no_changes();
}

}  // namespace mendcast::controller
