#include "tests/cluster/incidents.h"

#include <csignal>
#include <filesystem>

#include "common/base/signals.h"
#include "common/base/text.h"
#include "tests/support/network.h"

namespace mendcast {

Incidents::Incidents(Cluster& cluster, uint64_t seed)
    : cluster_(cluster),
      random_(seed),
      controllers_(cluster.controllers()),
      rival_(controllers_.back()) {
  controllers_.pop_back();
  if (cluster_.on_etcd) cluster_.kill({rival_});
  cluster_.await_health();
  back_up(controllers_ + cluster_.etcd_members());
}

void Incidents::cause_one() {
  static const std::vector<std::pair<std::string, void (Incidents::*)()>> kinds = {
      {"kills", &Incidents::kill_some},
      {"kills", &Incidents::kill_some},
      {"freezes", &Incidents::freeze_some},
      {"network faults", &Incidents::filter_some},
      {"sick disks", &Incidents::break_disks},
      {"rotten disks", &Incidents::corrupt_shards},
      {"lost catalogs", &Incidents::lose_catalog},
      {"old backups", &Incidents::restore_catalog},
      {"rivals", &Incidents::start_rival},
      {"losses of etcd", &Incidents::lose_etcd}};
  const auto& [name, cause] = kinds[random_() % (kinds.size() - (cluster_.on_etcd ? 0 : 1))];
  SCOPED_TRACE(name);
  order_moves();
  ++counts_[name];
  (this->*cause)();
  follow_advice();
  if (random_() % 6 == 0) back_up(controllers_ + cluster_.etcd_members());
}

void Incidents::heal() {
  cluster_.await_health();
  eventually("a scrub finishes", [&] { return cluster_.attempt({"scrub"}).status == 0; });
  cluster_.await_health();
}

// They go on during the incident. An order may be refused, as when too few spares are well.
void Incidents::order_moves() {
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
    order("drains called off", {"group", "drain", oldest, "--cancel"});
  } else {
    order("drains of groups", {"group", "drain", oldest});
  }
}

void Incidents::finish_moves() {
  eventually("nothing is being moved", [&] {
    const Json status = cluster_.json({"status"});
    return !status["rebalancing"] && std::ranges::none_of(status["groups"], [](const Json& group) {
      return group["draining"].get<bool>();
    });
  });
}

std::string Incidents::tally() const {
  Words counts;
  for (const auto& [name, count] : counts_) counts.push_back(fmt::format("{} {}", count, name));
  return join(counts, ", ");
}

// The daemons that are not nodes are few, and so get an extra chance.
Words Incidents::some_of(Words names, size_t most) {
  std::ranges::shuffle(names, random_);
  if (random_() % 3 == 0)
    std::ranges::stable_partition(names,
                                  [](const auto& name) { return !name.starts_with("node"); });
  names.resize(std::min(names.size(), 1 + random_() % most));
  return names;
}

void Incidents::linger() { pause_for({}, random_() % 7000 * 1ms); }

void Incidents::kill_some() {
  const Words victims = some_of(cluster_.running(), 6);
  cluster_.kill(victims);
  linger();
  cluster_.start(victims);
}

void Incidents::freeze_some() {
  const Words victims = some_of(cluster_.running(), 6);
  cluster_.signal(victims, SIGSTOP);
  linger();
  cluster_.signal(victims, SIGCONT);
}

void Incidents::filter_some() {
  static const Words rules = {"drop", "meta l4proto udp drop",
                              "ip saddr 10.77.0.13-10.77.0.20 drop",
                              "numgen random mod 10 < 2 drop"};
  const Words victims = some_of(cluster_.running(), 6);
  for (const std::string& name : victims)
    network::filter_input(name, rules[random_() % rules.size()]);
  linger();
  for (const std::string& name : victims) network::filter_input(name, "");
}

void Incidents::break_disks() {
  static const Words faults = {"read-only", "full", "slow", "hung"};
  const Words victims = some_of(cluster_.running(), 5);
  for (const std::string& name : victims)
    cluster_.break_disks({name}, faults[random_() % faults.size()]);
  linger();
  linger();
  cluster_.restore_disks(victims);
}

void Incidents::corrupt_shards() {
  heal();
  const std::string victim = some_of(cluster_.nodes_that_are("active"), 1)[0];
  cluster_.on_small_shards(
      victim, "UPDATE shards SET rows = zeroblob(length(rows)), crc = crc + rowid % 2");
  for (const std::string& path : files_under(cluster_.data(victim) + "/shards"))
    run({"dd", "if=/dev/zero", "of=" + path, "bs=1", "count=9", "conv=notrunc,nocreat",
         fmt::format("seek={}", random_() % 300), "status=none"});
}

// Some nodes come late, and the recovery may be cut short and made again.
void Incidents::lose_catalog() {
  const Words victims = controllers_ + some_of(cluster_.nodes_that_are("active"), 10);
  cluster_.kill(victims);
  for (const std::string& name : controllers_) std::filesystem::remove_all(cluster_.data(name));
  const std::string first = some_of(controllers_, 1)[0];
  for (uint64_t tries = 1 + random_() % 2; tries > 0; --tries) {
    recover(first);
    linger();
  }
  for (const std::string& name : victims) {
    if (name != first) cluster_.start({name});
  }
}

void Incidents::restore_catalog() {
  const Words restored = some_of(controllers_, 3);
  const Words victims = restored + some_of(cluster_.nodes_that_are("active"), 10);
  cluster_.kill(victims);
  for (const std::string& name : restored) restore(name, name, random_() % 2 == 0);
  cluster_.start(restored);
  linger();
  cluster_.start({victims.begin() + std::ssize(restored), victims.end()});
}

// Nodes that restart, and clients, take whichever controller answers first.
void Incidents::start_rival() {
  has_rival_ = true;
  const bool recovers = random_() % 2 == 0;
  restore(rival_, controllers_[0], true);
  const bool on_etcd = std::exchange(cluster_.on_etcd, false);
  cluster_.start({rival_}, recovers ? Words{"--recover"} : Words());
  cluster_.on_etcd = on_etcd;

  Words everyone = cluster_.running();
  std::erase_if(everyone, [](const std::string& name) { return !name.starts_with("node"); });
  const Words moved = random_() % 2 == 0 ? everyone : some_of(everyone, everyone.size());
  cluster_.signal(controllers_, SIGSTOP);
  cluster_.kill(moved);
  cluster_.start(moved);
  pause_for({}, 500ms);
  cluster_.signal(controllers_, SIGCONT);
  linger();
  linger();
  cluster_.kill({rival_});
  follow_advice();
  has_rival_ = false;
}

// It comes back empty, or from a backup.
void Incidents::lose_etcd() {
  const Words members = cluster_.etcd_members();
  cluster_.kill(members);
  const bool restores = random_() % 2 == 0;
  for (const std::string& name : members) {
    std::filesystem::remove_all(cluster_.data(name));
    if (restores) restore(name, name, true);
  }
  linger();
  cluster_.start(members);
}

void Incidents::back_up(const Words& names) {
  cluster_.signal(names, SIGSTOP);
  for (const std::string& name : names) {
    std::filesystem::remove_all(backups_ / name);
    output_of({"cp", "--archive", "--sparse=always", cluster_.data(name), backups_ / name});
  }
  cluster_.signal(names, SIGCONT);
}

// Unless it is `whole`, catalog.db is put beside whatever is there.
void Incidents::restore(const std::string& name, const std::string& original, bool whole) {
  if (whole) std::filesystem::remove_all(cluster_.data(name));
  const std::string part = whole ? "" : "/catalog.db";
  run({"cp", "--archive", backups_ / original + part, cluster_.data(name) + part});
}

void Incidents::recover(const std::string& name) {
  if (cluster_.process(name).is_running()) cluster_.kill({name});
  cluster_.start({name}, {"--recover"});
  ++counts_["starts with --recover"];
}

// Does what the controllers ask for, until a write is taken.
void Incidents::follow_advice() {
  const auto advises_recovery = [](const std::string& text) {
    return text.find("with --recover") != std::string::npos;
  };
  std::string said;
  for (const Time deadline = Clock::now() + 3min; Clock::now() < deadline; pause_for({}, 100ms)) {
    for (const std::string& name : controllers_) {
      if (cluster_.process(name).is_running()) continue;
      const std::string last_words = split(trim(cluster_.log(name)), '\n').back();
      if (!advises_recovery(last_words))
        throw std::runtime_error(fmt::format("{} died: {}", name, last_words));
      recover(name);
    }
    const Outcome put = cluster_.attempt({"put", "/dev/null", "probe"});
    if (put.status == 0) return;
    said = put.err;
    if (advises_recovery(said)) recover(some_of(controllers_, 1)[0]);
  }
  throw std::runtime_error("the cluster takes no writes: " + said);
}

}  // namespace mendcast
