// The simulation's random schedule and its checks.
#include "tests/unit/controller/history/simulation.h"

#include <algorithm>

#include "tests/support/scratch.h"

namespace mendcast::controller {

// In the first code the quorum sizes differ: k and n-W+1 are 2, while W and n-k+1 are 3. In the
// second, W is 3 of 6, so two disjoint sets of holders can each acknowledge changes.
Simulation::Simulation(uint64_t seed, Without without, Scenario scenario, bool overlaps)
    : random_(seed),
      without_(without),
      scenario_(scenario),
      overlaps_(overlaps),
      code_(
          must(parse_code(scenario == Scenario::forced ? "n=6,k=2,d=4,r=1" : "n=4,k=2,d=2,r=2"))) {
  const int node_count = scenario == Scenario::forced ? 24 : 13;
  for (int i = 0; i < (overlaps ? node_count / 2 : node_count); ++i)
    nodes_[fmt::format("node{:012}", i)] = {};
}

std::string Simulation::run() {
  start(processes_[0], Start::again);
  for (int groups = 1 + static_cast<int>(random_() % 2); groups > 0; --groups) {
    run_steps(300, 0);
    add_group(processes_[0]);
  }
  run_steps(600, 3);
  backups_.push_back(processes_[0].disk);
  const int phases = scenario_ == Scenario::forced ? 1 : 24;
  for (int phase = 0; phase < phases && violation_.empty(); ++phase) {
    inject_faults();
    run_steps(static_cast<int>(random_() % (chance(30) ? 200 : 1500)), 3);
  }
  if (scenario_ == Scenario::forced) fork_history();
  heal(Start::again);
  heal(Start::recovering);
  return violation_;
}

// Makes changes while some nodes are down. Then the other nodes go down with the controller, and
// the operator forces a start on the stale ones. Later, half of the missing nodes come back.
void Simulation::fork_history() {
  heal(Start::again);
  Process& process = processes_[0];
  backups_ = {process.disk};
  std::set<Id> stale, always_up;
  const Snapshot state = process.catalog->state();
  for (const auto& [id, group] : state->groups) {
    const std::vector<Id> holders = group.holders();
    const uint64_t fate = state->groups.size() == 1 ? 0 : random_() % 4;
    if (fate <= 1) stale.insert(holders.begin(), holders.begin() + code_.k + random_() % 2);
    if (fate == 2) always_up.insert(holders.begin(), holders.end());
  }
  for (const Id& spare : spares_of(process)) {
    if (!state->has_slot(spare) && chance(70)) stale.insert(spare);
  }
  for (const Id& id : stale) nodes_.at(id).is_up = nodes_.at(id).has_joined = false;
  run_steps(static_cast<int>(random_() % 1200), 3);

  for (auto& [id, node] : nodes_) node.is_up = stale.contains(id) || always_up.contains(id);
  is_forked_ = true;
  start(process, chance(25) ? Start::from_backup : Start::recovering);
  run_forked(static_cast<int>(random_() % 3000));
  if (chance(30)) start(process, chance(50) ? Start::again : Start::recovering);
  for (auto& [id, node] : nodes_) node.is_up = node.is_up || chance(50);
  run_forked(static_cast<int>(random_() % 1500));
  is_forked_ = false;
}

// Runs with the operator following the controller's advice, and adding --force each time.
void Simulation::run_forked(int steps) {
  for (bool has_recovered = false; steps > 0; steps -= 300) {
    run_steps(300, 3);
    names_in_use_ = std::max(1, names_in_use_ - 2);
    const bool is_stopped = !processes_[0].history->catalog_conflict().empty();
    if (is_stopped || (advises_recovery(processes_[0]) && !std::exchange(has_recovered, true)))
      start(processes_[0], Start::recovering);
  }
}

bool Simulation::advises_recovery(const Process& process) const {
  return !process.history->catalog_conflict().empty() ||
         (scenario_ == Scenario::forced && !process.history->stranded().empty());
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
      if (chance(percent_changes) && chance(5)) cancel_round(process);
      if (chance(percent_changes) && chance(2)) add_group(process);
      if (scenario_ != Scenario::plain) {
        if (chance(percent_changes) && chance(50)) update_tag(process);
        if (chance(2 * percent_changes)) advance_upload(process);
        if (chance(percent_changes)) drain_group(process);
        if (chance(percent_changes) && chance(20)) add_group(process);
      }
      if (has_vault_ && chance(4 * percent_changes)) use_vault(process);
      acknowledge(process);
    }
  }
}

void Simulation::check(const Process& process, uint64_t time) {
  kv::Reader& store = process.catalog->store();
  if (has_vault_) check_vault(process, time);
  for (int i = 0; i < name_count && violation_.empty(); ++i) {
    const std::string name = object_name(i);
    const std::optional<pb::Write> write = must(load_named(store, name));
    if (!model_.allows(name, write ? write->object().sha256() : "", time)) {
      violation_ = fmt::format("lost: {} is {}", name,
                               !write                          ? "gone"
                               : model_.allows(name, "", time) ? "back after its deletion"
                                                               : "out of date");
    }
    if (!write || !violation_.empty()) continue;
    const pb::Object& object = write->object();
    if (!model_.allows(tag_name(*write), tag_of(*write), time))
      violation_ = fmt::format("lost: {} has an old tag", name);
    if (object.has_assembly() && must(assembly_of(store, upload_of(object.assembly()))).digest() !=
                                     object.assembly().digest())
      violation_ = fmt::format("lost: {} lacks its parts", name);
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
    if (advises_recovery(process)) start(process, Start::recovering);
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
