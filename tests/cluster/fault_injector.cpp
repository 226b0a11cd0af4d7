#include "tests/cluster/fault_injector.h"

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <filesystem>

#include "common/base/text.h"
#include "common/io/wait.h"
#include "tests/support/network.h"

namespace mendcast {
namespace {

bool advises_recovery(const std::string& text) {
  return text.find("with --recover") != std::string::npos;
}

}  // namespace

FaultInjector::FaultInjector(Cluster& cluster, uint64_t seed)
    : cluster_(cluster),
      random_(seed),
      controllers_(cluster.controllers()),
      rival_(controllers_.back()) {
  controllers_.pop_back();
  if (cluster_.on_etcd) cluster_.kill({rival_});
  cluster_.await_health();
  do_groups_overlap_ = !cluster_.json({"status"})["slot_bytes"].is_null();
  back_up(controllers_ + cluster_.etcd_members());
}

void FaultInjector::inject_one(const std::string& filter) {
  std::vector<std::pair<std::string, void (FaultInjector::*)()>> kinds = {
      {"kills", &FaultInjector::kill_some},
      {"kills", &FaultInjector::kill_some},
      {"returns", &FaultInjector::replace_and_return},
      {"freezes", &FaultInjector::freeze_some},
      {"network faults", &FaultInjector::filter_some},
      {"disk faults", &FaultInjector::break_disks},
      {"corrupt disks", &FaultInjector::corrupt_shards},
      {"lost catalogs", &FaultInjector::lose_catalog},
      {"old backups", &FaultInjector::restore_catalog},
      {"rivals", &FaultInjector::start_rival},
      {"forced recoveries", &FaultInjector::force_recovery},
      {"losses of etcd", &FaultInjector::lose_etcd}};
  if (!cluster_.on_etcd) kinds.pop_back();
  // Where groups overlap, no group's nodes can be lost without stopping the other groups too.
  if (do_groups_overlap_)
    std::erase_if(kinds,
                  [](const auto& kind) { return kind.second == &FaultInjector::force_recovery; });
  std::erase_if(kinds,
                [&](const auto& kind) { return kind.first.find(filter) == std::string::npos; });
  if (kinds.empty()) throw std::runtime_error("no fault has a name that contains " + filter);
  const auto& [name, inject] = kinds[random_() % kinds.size()];
  SCOPED_TRACE(name);
  // A violation of linearizability is reported with times of the same clock.
  fmt::print("{}: {}\n", Clock::now().time_since_epoch() / 1s, name);
  std::fflush(stdout);
  start_moves();
  ++counts_[name];
  (this->*inject)();
  follow_advice();
  if (random_() % 6 == 0) back_up(controllers_ + cluster_.etcd_members());
}

void FaultInjector::heal() {
  cluster_.await_health();
  eventually("a scrub finishes", [&] { return cluster_.attempt({"scrub"}).status == 0; });
  cluster_.await_health();
}

// Starts or cancels a group drain or a rebalance, which then runs during the next fault. The
// controller may refuse the request, for example if too few spares are healthy.
void FaultInjector::start_moves() {
  const Outcome status = cluster_.attempt({"status", "--json"});
  const Json groups = status.status == 0 ? Json::parse(status.out)["groups"] : Json::array();
  if (groups.empty()) return;
  const auto order = [&](const std::string& what, const Words& command) {
    const Outcome outcome = cluster_.attempt(command + Words{"--timeout", "0s"});
    // If the order is accepted, the command prints one line about it, and then a timeout error.
    if (outcome.status == 0 || std::ranges::count(outcome.err, '\n') > 1) ++counts_[what];
  };
  const std::string oldest = groups[0]["id"].dump();
  const uint64_t choice = random_() % 4;
  if (groups.size() == 1) cluster_.attempt({"group", "add"});
  if (groups.size() == 1 || choice == 0) {
    order("rebalances", {"rebalance"});
  } else if (choice == 1 && groups[0]["draining"]) {
    order("cancelled drains", {"group", "drain", oldest, "--cancel"});
  } else {
    order("group drains", {"group", "drain", oldest});
  }
}

// A long run leaves many objects to move, so the timeout starts again after each change.
void FaultInjector::finish_moves() {
  for (int changes = 0; is_moving(); ++changes) {
    ASSERT_LT(changes, 10000);
    const Json before = cluster_.json({"status"});
    eventually("the move makes progress, in: " + before["activity"].dump(), [&] {
      return !is_moving() ||
             cluster_.json({"status"})["groups"][0]["objects"] != before["groups"][0]["objects"];
    });
  }
}

bool FaultInjector::is_moving() const {
  const Outcome outcome = cluster_.attempt({"status", "--json"});
  if (outcome.status != 0) return true;
  const Json status = Json::parse(outcome.out);
  return status["rebalancing"] || std::ranges::any_of(status["groups"], [](const Json& group) {
           return group["draining"].get<bool>();
         });
}

std::string FaultInjector::summary() const {
  Words counts;
  for (const auto& [name, count] : counts_) counts.push_back(fmt::format("{} {}", count, name));
  return join(counts, ", ");
}

// Picks between 1 and `max_count` names at random. Controllers and etcd members are few, so they
// are sometimes picked first.
Words FaultInjector::some_of(Words names, size_t max_count) {
  std::ranges::shuffle(names, random_);
  if (random_() % 3 == 0)
    std::ranges::stable_partition(names,
                                  [](const auto& name) { return !name.starts_with("node"); });
  names.resize(std::min(names.size(), 1 + random_() % max_count));
  return names;
}

void FaultInjector::pause_randomly() { io::pause_for({}, random_() % 7000 * 1ms); }

// Nodes come back during or after the round that replaces them, and then others fail.
void FaultInjector::replace_and_return() {
  for (int wave = 0; wave < 2; ++wave) {
    const Outcome status = cluster_.attempt({"status", "--json"});
    Words holders;
    for (const Json& node : status.status == 0 ? Json::parse(status.out)["nodes"] : Json::array()) {
      if (node["state"] == "active" &&
          std::ranges::count(cluster_.running(), node["name"].get<std::string>()) > 0)
        holders.push_back(node["name"]);
    }
    const Words victims = some_of(holders, 2);
    cluster_.kill(victims);
    cluster_.attempt({"repair", "--timeout", random_() % 2 == 0 ? "200ms" : "5s"});
    cluster_.start(victims);
    io::pause_for({}, random_() % 2000 * 1ms);
  }
}

void FaultInjector::kill_some() {
  const Words victims = some_of(cluster_.running(), 6);
  cluster_.kill(victims);
  pause_randomly();
  cluster_.start(victims);
}

void FaultInjector::freeze_some() {
  const Words victims = some_of(cluster_.running(), 6);
  cluster_.signal(victims, SIGSTOP);
  pause_randomly();
  cluster_.signal(victims, SIGCONT);
}

void FaultInjector::filter_some() {
  static const Words rules = {"drop", "meta l4proto udp drop",
                              "ip saddr 10.77.0.13-10.77.0.20 drop",
                              "numgen random mod 10 < 2 drop"};
  const Words victims = some_of(cluster_.running(), 6);
  for (const std::string& name : victims)
    network::filter_input(name, rules[random_() % rules.size()]);
  pause_randomly();
  for (const std::string& name : victims) network::filter_input(name, "");
}

void FaultInjector::break_disks() {
  static const Words faults = {"read-only", "full", "slow", "hung"};
  const Words victims = some_of(cluster_.running(), 5);
  for (const std::string& name : victims)
    cluster_.break_disks({name}, faults[random_() % faults.size()]);
  pause_randomly();
  pause_randomly();
  cluster_.restore_disks(victims);
}

void FaultInjector::corrupt_shards() {
  heal();
  const std::string victim = some_of(cluster_.nodes_that_are("active"), 1)[0];
  cluster_.on_small_shards(
      victim, "UPDATE shards SET rows = zeroblob(length(rows)), crc = crc + rowid % 2");
  for (const std::string& path : files_under(cluster_.data(victim) + "/shards"))
    run({"dd", "if=/dev/zero", "of=" + path, "bs=1", "count=9", "conv=notrunc,nocreat",
         fmt::format("seek={}", random_() % 300), "status=none"});
}

// Erases every controller's catalog, and recovers it. Some nodes restart late, and the recovery may
// be interrupted and repeated.
void FaultInjector::lose_catalog() {
  const Words victims = controllers_ + some_of(cluster_.nodes_that_are("active"), 10);
  cluster_.kill(victims);
  for (const std::string& name : controllers_) std::filesystem::remove_all(cluster_.data(name));
  const std::string first = some_of(controllers_, 1)[0];
  for (uint64_t tries = 1 + random_() % 2; tries > 0; --tries) {
    recover(first);
    pause_randomly();
  }
  for (const std::string& name : victims) {
    if (name != first) cluster_.start({name});
  }
}

// Restores some controllers from an old backup, while some nodes are down.
void FaultInjector::restore_catalog() {
  const Words restored = some_of(controllers_, 3);
  const Words victims = restored + some_of(cluster_.nodes_that_are("active"), 10);
  cluster_.kill(victims);
  for (const std::string& name : restored) restore(name, name, random_() % 2 == 0);
  cluster_.start(restored);
  pause_randomly();
  cluster_.start({victims.begin() + std::ssize(restored), victims.end()});
}

// Runs the rival for a while. Clients, and nodes that restart, use whichever controller answers
// first.
void FaultInjector::start_rival() {
  ++staleness_mark_;
  const bool recovers = random_() % 2 == 0;
  restore(rival_, controllers_[0], true);
  const bool on_etcd = std::exchange(cluster_.on_etcd, false);
  cluster_.start({rival_}, recovers ? Words{"--recover"} : Words());
  cluster_.on_etcd = on_etcd;

  Words all_nodes = cluster_.running();
  std::erase_if(all_nodes, [](const std::string& name) { return !name.starts_with("node"); });
  const Words moved = random_() % 2 == 0 ? all_nodes : some_of(all_nodes, all_nodes.size());
  cluster_.signal(controllers_, SIGSTOP);
  cluster_.kill(moved);
  cluster_.start(moved);
  io::pause_for({}, 500ms);
  cluster_.signal(controllers_, SIGCONT);
  pause_randomly();
  pause_randomly();
  cluster_.kill({rival_});
  follow_advice();
  ++staleness_mark_;
}

// Loses the catalog together with a group's nodes, except perhaps k that have missed its last
// changes. Goes on with --force for a while, and then merges what the missing nodes have.
void FaultInjector::force_recovery() {
  auto [missing, k] = dispensable_group();
  std::ranges::shuffle(missing, random_);
  const Words outdated(missing.end() - (random_() % 2 == 0 ? 0 : k), missing.end());
  missing.resize(missing.size() - outdated.size());
  cluster_.kill(outdated);
  io::pause_for({}, random_() % 1500 * 1ms);

  ++staleness_mark_;
  cluster_.kill(controllers_ + missing);
  for (const std::string& name : controllers_) std::filesystem::remove_all(cluster_.data(name));
  cluster_.start(outdated);
  needs_force_ = true;
  recover_alone();
  start_moves();
  pause_randomly();
  start_moves();
  // Give a drain the time to retire its group, whose tombstones the merge still needs.
  const Time deadline = Clock::now() + random_() % 15000 * 1ms;
  while (Clock::now() < deadline && is_moving()) io::pause_for({}, 200ms);

  needs_force_ = false;
  cluster_.start(missing);
  io::pause_for({}, random_() % 3000 * 1ms);
  merge(missing);
  ++staleness_mark_;
}

// Returns the nodes and the k of a group without which another group can still take writes.
std::pair<Words, int> FaultInjector::dispensable_group() {
  Json status;
  eventually("there are two groups", [&] {
    cluster_.await_health();
    status = cluster_.json({"status"});
    if (status["groups"].size() > 1) return true;
    cluster_.attempt({"group", "add"});
    return false;
  });
  // Only the oldest group is ever drained.
  const Json& groups = status["groups"];
  const Json& group = groups[groups[0]["draining"].get<bool>() ? 0 : random_() % groups.size()];
  Words names;
  for (const Json& node : status["nodes"]) {
    if (node["group"] == group["id"]) names.push_back(node["name"]);
  }
  return {names, group["code"]["k"].get<int>()};
}

// Recovers the catalog on one controller, and only then starts the others. If one of them led
// first, --recover would be ignored.
void FaultInjector::recover_alone() {
  Words others = controllers_;
  std::ranges::shuffle(others, random_);
  for (const std::string& name : others) {
    if (cluster_.process(name).is_running()) cluster_.kill({name});
  }
  recover(others.back());
  others.pop_back();
  cluster_.await_recovery();
  cluster_.start(others);
  follow_advice();
}

// A recovery may go ahead before all of `returned` have joined. The status then asks for another.
void FaultInjector::merge(const Words& returned) {
  eventually(
      "the forked histories are merged",
      [&] {
        recover_alone();
        cluster_.await_status("the missing nodes have joined", [&](const Json& status) {
          return std::ranges::count_if(status["nodes"], [&](const Json& node) {
                   return std::ranges::count(returned, node["name"].get<std::string>()) > 0 &&
                          node["state"] != "down" && node["state"] != "failed";
                 }) == std::ssize(returned);
        });
        const bool is_writable = cluster_.attempt({"put", "/dev/null", "probe"}).status == 0;
        const Outcome status = cluster_.attempt({"status"});
        return is_writable && status.status == 0 && !advises_recovery(status.out);
      },
      3min);
}

// Erases etcd's data, and restarts it either empty or from a backup.
void FaultInjector::lose_etcd() {
  const Words members = cluster_.etcd_members();
  cluster_.kill(members);
  const bool restores = random_() % 2 == 0;
  for (const std::string& name : members) {
    std::filesystem::remove_all(cluster_.data(name));
    if (restores) restore(name, name, true);
  }
  pause_randomly();
  cluster_.start(members);
}

void FaultInjector::back_up(const Words& names) {
  cluster_.signal(names, SIGSTOP);
  for (const std::string& name : names) {
    std::filesystem::remove_all(backups_ / name);
    output_of({"cp", "--archive", "--sparse=always", cluster_.data(name), backups_ / name});
  }
  cluster_.signal(names, SIGCONT);
}

// Restores the data of `name` from the backup of `original`. If `whole` is false, it copies only
// catalog.db, and leaves the other files in place.
void FaultInjector::restore(const std::string& name, const std::string& original, bool whole) {
  if (whole) std::filesystem::remove_all(cluster_.data(name));
  const std::string part = whole ? "" : "/catalog.db";
  run({"cp", "--archive", backups_ / original + part, cluster_.data(name) + part});
}

void FaultInjector::recover(const std::string& name) {
  if (cluster_.process(name).is_running()) cluster_.kill({name});
  cluster_.start({name}, needs_force_ ? Words{"--recover", "--force"} : Words{"--recover"});
  ++counts_["starts with --recover"];
}

// Restarts controllers with --recover whenever an error asks for that, until a put succeeds.
void FaultInjector::follow_advice() {
  std::string last_error;
  for (const Time deadline = Clock::now() + 3min; Clock::now() < deadline;
       io::pause_for({}, 100ms)) {
    for (const std::string& name : controllers_) {
      if (cluster_.process(name).is_running()) continue;
      const std::string last_line = split(trim(cluster_.log(name)), '\n').back();
      if (!advises_recovery(last_line))
        throw std::runtime_error(fmt::format("{} died: {}", name, last_line));
      recover(name);
    }
    const Outcome put = cluster_.attempt({"put", "/dev/null", "probe"});
    if (put.status == 0) return;
    last_error = put.err;
    if (advises_recovery(last_error)) recover(some_of(controllers_, 1)[0]);
  }
  throw std::runtime_error("the cluster accepts no writes: " + last_error);
}

}  // namespace mendcast
