#include "tests/support/cluster.h"

#include <sys/wait.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <iostream>

#include "common/base/file.h"
#include "common/base/text.h"
#include "common/kv/database.h"
#include "tests/support/network.h"
#include "tests/support/power.h"

namespace mendcast {
namespace {

bool is_connected(const Json& node) { return node["state"] != "down" && node["state"] != "failed"; }

// Returns true if `group` is only waiting for shards that a put did not deliver to a slow node.
bool is_backfilling_slow_node(const Json& status, const Json& group) {
  if (group["health"] != "degraded" || group["missing_shards"] == 0) return false;
  bool has_slow_node = false;
  for (const Json& node : status["nodes"]) {
    const auto is_in_group = [&](const Json& held) { return held["group"] == group["id"]; };
    if (!is_in_group(node) && std::ranges::none_of(node.value("slots", Json::array()), is_in_group))
      continue;
    if (!is_connected(node)) return false;
    if (node.value("problem", "").empty()) continue;
    // Released programs report a problem without its kind.
    const std::string kind = node.value("problem_kind", "");
    if (!kind.empty() && kind != "slow") return false;
    has_slow_node = true;
  }
  return has_slow_node;
}

}  // namespace

Words with_json_errors(const Words& command) {
  return Words{"env", "MENDCAST_ERROR_FORMAT=json"} + command;
}

testing::AssertionResult fails_with(const Outcome& outcome, ErrorKind kind, const Words& tokens) {
  const std::string last_line = split(trim(outcome.err), '\n').back();
  const Json error = Json::parse(last_line, nullptr, /*allow_exceptions=*/false);
  if (outcome.status != (kind == ErrorKind::invalid ? 2 : 1) || !error.is_object()) {
    return testing::AssertionFailure()
           << fmt::format("expected {}, but the program exited with status {}: {}", name_of(kind),
                          outcome.status, outcome.err);
  }
  return is_error(error["kind"], error["message"], kind, tokens);
}

Words nodes(const std::vector<int>& numbers) {
  Words names;
  for (const int number : numbers) names.push_back(fmt::format("node{}", number));
  return names;
}

Words from(const Words& names) { return {"--from", join(names, ",")}; }

Cluster::Cluster(Shape shape) : on_etcd(shape.etcd_members > 0), shape_(std::move(shape)) {
  output_of({"mendcast", "keygen", files / "key"});
  listed = controllers();
  for (const std::string& name : listed + etcd_members()) address(name);
  if (shape_.by_hand) return;
  start(on_etcd ? etcd_members() + controllers() : Words{"controller"});
  add(std::stoi(shape_.code.substr(2)));
  await_health();
  add(shape_.spares);
}

Cluster::~Cluster() {
  for (const auto& [name, process] : daemons_) {
    const std::string text = log(name);
    for (const char* crash_marker :
         {"bug in Mendcast", "Sanitizer", "runtime error", "terminate called"})
      EXPECT_THAT(text, Not(HasSubstr(crash_marker)));
  }
  for (const std::string& name : controllers()) {
    if (!daemons_.contains(name) || (!testing::Test::HasFailure() && !std::uncaught_exceptions()))
      continue;
    const std::string text = log(name);
    std::cerr << "The log of " << name << " ends:\n"
              << text.substr(text.size() - std::min<size_t>(text.size(), 4000));
  }
  kill(running());
  if (shape_.bridged) network::remove_hosts();
}

std::string Cluster::address(const std::string& name) {
  if (!addresses_.contains(name)) {
    const auto number = static_cast<int>(addresses_.size());
    addresses_[name] = fmt::format(
        "{}:{}", shape_.bridged ? network::add_host(name, number, shape_.ipv6) : "127.0.0.1",
        7500 + number);
  }
  return addresses_[name];
}

std::string Cluster::host(const std::string& name) { return split(address(name), ':')[0]; }

Words Cluster::controllers() const {
  Words names = {"controller"};
  for (int i = 2; i <= shape_.controllers; ++i) names.push_back(fmt::format("controller{}", i));
  return names;
}

Words Cluster::etcd_members() const {
  Words names;
  for (int i = 1; i <= shape_.etcd_members; ++i) names.push_back(fmt::format("etcd{}", i));
  return names;
}

std::string Cluster::controller_list() const {
  Words list;
  for (const std::string& name : listed) list.push_back(addresses_.at(name));
  return join(list, ",");
}

Words Cluster::etcd_command(const std::string& name) {
  // An etcd member's peer port is its client port plus 1,000.
  const auto peer_url = [&](const std::string& member) {
    return fmt::format("http://{}:{}", host(member),
                       std::stoi(split(address(member), ':')[1]) + 1000);
  };
  Words peers;
  for (const std::string& member : etcd_members()) peers.push_back(member + "=" + peer_url(member));
  return {"etcd",
          "--name=" + name,
          "--data-dir=" + data(name),
          "--listen-client-urls=http://" + address(name),
          "--advertise-client-urls=http://" + address(name),
          "--listen-peer-urls=" + peer_url(name),
          "--initial-advertise-peer-urls=" + peer_url(name),
          "--initial-cluster=" + join(peers, ",")};
}

Words Cluster::command_for(const std::string& name) {
  const std::string listen = address(name);
  const Words prefix =
      (shape_.bridged ? network::on_host(name) : Words()) + wrappers[name] +
      (shape_.faulty_disks ? with_fault("FAULT_DISK=" + files / (name + ".fault")) : Words());
  if (name.starts_with("etcd")) return prefix + etcd_command(name);
  const Words common = {"--listen", listen, "--data", data(name), "--key-file", files / "key"};
  if (!name.starts_with("controller"))
    return prefix + Words{"mendcast-node", "--controller", controller_list(), "--name", name} +
           common;
  Words urls;
  for (const std::string& member : etcd_members()) urls.push_back("http://" + address(member));
  return prefix +
         Words{"mendcast-controller", "--code", shape_.code, "--fail-after", shape_.fail_after} +
         shape_.flags + common + (on_etcd ? Words{"--etcd", join(urls, ",")} : Words());
}

void Cluster::start(const Words& names, const Words& flags) {
  for (const std::string& name : names) {
    const std::string path = files / (name + ".log");
    daemons_[name] = must(launch({command_for(name) + flags, path, path}));
  }
}

Words Cluster::add(int count, const Words& flags) {
  Words names;
  while (std::ssize(names) < count) names.push_back(fmt::format("node{}", ++nodes_));
  start(names, flags);
  for (const std::string& name : names) {
    await_status(name + " has joined", [&](const Json& status) {
      return std::ranges::any_of(status["nodes"], [&](const Json& entry) {
        return entry["name"] == name && is_connected(entry);
      });
    });
  }
  return names;
}

// A process can go on for a moment after SIGSTOP has been sent, so this waits until it has stopped.
void Cluster::signal(const Words& names, int number) {
  for (const std::string& name : names) daemons_.at(name).signal(number);
  for (const std::string& name : number == SIGSTOP ? names : Words()) {
    siginfo_t stopped{};
    waitid(P_PID, daemons_.at(name).pid, &stopped, WSTOPPED | WEXITED | WNOWAIT);
  }
}

void Cluster::kill(const Words& names) {
  signal(names, SIGKILL);
  for (const std::string& name : names) waitpid(daemons_.at(name).pid, nullptr, 0);
}

void Cluster::break_disks(const Words& names, const std::string& fault) const {
  for (const std::string& name : names)
    std::filesystem::create_symlink(fault, files / (name + ".fault"));
}

void Cluster::restore_disks(const Words& names) const {
  for (const std::string& name : names) std::filesystem::remove(files / (name + ".fault"));
}

void Cluster::replace(const Words& names) {
  kill(names);
  await_state(names, "down");
  (*this)({"repair"});
}

uint64_t Cluster::bytes_to_replace(const Words& names) {
  await_health();
  const int round = json({"status"})["rounds_ended"].get<int>() + 1;
  kill(names);
  await_state(names, "down");
  const uint64_t before = network::bytes_sent();
  // Watch the log instead of polling the controller, which would add to the traffic.
  attempt({"repair", "--timeout", "0s"});
  await_log_line("controller", {fmt::format("round {}", round), "done"});
  return network::bytes_sent() - before;
}

Words Cluster::running() const {
  Words names;
  for (const auto& [name, process] : daemons_) {
    if (process.is_running()) names.push_back(name);
  }
  return names;
}

Words Cluster::command(const Words& arguments) const {
  return (wrappers.contains("mendcast") ? wrappers.at("mendcast") : Words()) +
         Words{"mendcast", "--controller", controller_list(), "--key-file", files / "key"} +
         arguments;
}

void Cluster::put(const std::string& name, size_t size) {
  const std::string bytes = seeded_bytes(size, ++puts_);
  spit(files / "upload", bytes);
  const Outcome stored = attempt({"put", files / "upload", name});
  if (stored.status != 0) throw std::runtime_error("the put of " + name + " failed: " + stored.err);
  objects[name] = bytes;
  if (stored.err.empty()) return;
  await_status("the slow nodes have been backfilled", [](const Json& status) {
    return std::ranges::none_of(status["groups"], [&](const Json& group) {
      return is_backfilling_slow_node(status, group);
    });
  });
}

Words Cluster::data_key(const std::string& name) const {
  if (!exists(files / name)) (*this)({"keygen", files / name});
  return {"--data-key-file", files / name};
}

void Cluster::remove(const std::string& name) {
  (*this)({"rm", name});
  objects.erase(name);
}

void Cluster::expect_intact(const Words& flags) const {
  Words expected;
  for (const auto& [name, bytes] : objects) {
    expected.push_back(name);
    EXPECT_TRUE((*this)(Words{"get", name, "-"} + flags) == bytes)
        << name << " differs, with " << join(flags, " ");
  }
  if (!flags.empty()) return;
  Words found;
  for (const Json& object : json({"ls"})) found.push_back(object["name"]);
  EXPECT_EQ(found, expected);
}

void Cluster::await_health(int rounds) const {
  (*this)({"wait", "--rounds", std::to_string(rounds), "--timeout", "120s"});
}

std::string Cluster::await_leader() const {
  std::string leader;
  eventually("a controller leads, and the others stand by", [&] {
    const Outcome status = attempt({"status", "--json"});
    if (status.status != 0) return false;
    const Json known = Json::parse(status.out)["controllers"];
    leader.clear();
    for (const std::string& name : controllers()) {
      if (!daemons_.contains(name) || !process(name).is_running()) continue;
      const auto entry = std::ranges::find_if(
          known, [&](const Json& one) { return one["address"] == addresses_.at(name); });
      if (entry == known.end() || (*entry)["role"] == "down") return false;
      if ((*entry)["role"] == "leader") leader = name;
    }
    return !leader.empty();
  });
  return leader;
}

void Cluster::await_state(const Words& names, const std::string& state) const {
  eventually(join(names) + " are " + state, [&] {
    if (attempt({"status"}).status != 0) return false;
    const Words found = nodes_that_are(state);
    return std::ranges::all_of(
        names, [&](const std::string& name) { return std::ranges::count(found, name) > 0; });
  });
}

void Cluster::await_status(const std::string& what,
                           const std::function<bool(const Json&)>& condition) const {
  eventually(
      what,
      [&] {
        const Outcome status = attempt({"status", "--json"});
        return status.status == 0 && condition(Json::parse(status.out));
      },
      120s);
}

void Cluster::await_problem(const std::string& name, const std::string& kind,
                            const Words& tokens) const {
  eventually(fmt::format("{} has a problem of kind '{}' that mentions [{}]", name, kind,
                         join(tokens, ", ")),
             [&] {
               const Json entry = node(name);
               return entry.at("problem_kind") == kind && mentions(entry["problem"], tokens);
             });
}

void Cluster::await_round_started(int number) const {
  eventually(
      fmt::format("round {} has started", number),
      [&] {
        return std::ranges::any_of(json({"rounds"}),
                                   [&](const Json& round) { return round["round"] == number; });
      },
      120s);
}

void Cluster::await_round_done(int number) const {
  eventually(
      fmt::format("round {} is done", number),
      [&] {
        return std::ranges::any_of(json({"rounds"}), [&](const Json& round) {
          return round["round"] == number && round["outcome"] == "done";
        });
      },
      120s);
}

void Cluster::await_recovery() const {
  // A controller reports no groups while it is recovering.
  await_status("the catalog is recovered",
               [](const Json& status) { return !status["groups"].empty(); });
}

void Cluster::await_log_line(const std::string& name, const Words& tokens) const {
  eventually(
      fmt::format("{} logs [{}]", name, join(tokens, ", ")),
      [&] { return mentions(log(name), tokens); }, 120s);
}

void Cluster::await_log(const std::string& name, const std::string& text) const {
  eventually(
      name + " logs '" + text + "'", [&] { return log(name).find(text) != std::string::npos; },
      120s);
}

Json Cluster::node(const std::string& name) const {
  const Json status = json({"status"});
  for (const Json& entry : status["nodes"]) {
    if (entry["name"] == name) return entry;
  }
  return {};
}

Words Cluster::nodes_that_are(const std::string& state) const {
  const Json status = json({"status"});
  Words names;
  for (const Json& entry : status["nodes"]) {
    if (entry["state"] == state) names.push_back(entry["name"]);
  }
  return names;
}

uint64_t Cluster::bytes_read_from_disks(const Words& names) const {
  constexpr std::string_view label = "\nread_bytes: ";
  uint64_t bytes = 0;
  for (const std::string& name : names) {
    const std::string counts = slurp(fmt::format("/proc/{}/io", process(name).pid));
    bytes += std::stoull(counts.substr(counts.find(label) + label.size()));
  }
  return bytes;
}

Words Cluster::shards(const std::string& name) const {
  Words paths = files_under(data(name) + "/shards");
  for (const std::string& small :
       on_small_shards(name, "SELECT seat || '/' || lower(hex(write)) FROM shards"))
    paths.push_back(data(name) + "/shards/" + small);
  std::ranges::sort(paths);
  return paths;
}

Words Cluster::on_small_shards(const std::string& name, const char* sql) const {
  const std::string path = data(name) + "/shards.db";
  Words found;
  if (!exists(path)) return found;
  must(must(kv::Database::open_to_write(path, 1, "", true))
           ->select(sql, {}, [&](kv::Database::Row row) { found.emplace_back(row.bytes(0)); }));
  return found;
}

std::string Cluster::shard_of(const std::string& object, const std::string& name) const {
  const std::string write = json({"stat", object})["write"];
  for (const std::string& path : files_under(data(name) + "/shards")) {
    if (path.ends_with(write)) return path;
  }
  throw std::runtime_error(name + " has no shard of " + object);
}

}  // namespace mendcast
