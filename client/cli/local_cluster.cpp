#include "client/cli/local_cluster.h"

#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <filesystem>

#include "client/cli/await.h"
#include "common/base/crypto.h"
#include "common/base/signals.h"
#include "common/base/text.h"
#include "common/flags/settings_file.h"
#include "common/theory/code.h"

namespace mendcast::cli {
namespace {

const std::string controller = "controller";
const std::string gateway = "gateway";
constexpr Duration start_time = 30s;
constexpr Duration stop_time = 10s;

// Bookmarks and clients' settings outlast a restart, unless the port has been taken meanwhile.
Result<std::string> same_or_free(const std::string& last) {
  if (const Result<Address> address = resolve(last); address && listen_on(*address)) return last;
  return to_string(local_address(TRY(listen_on(TRY(resolve("127.0.0.1:0"))))));
}

Result<Code> code_in(std::map<std::string, std::string> settings) {
  return parse_practical_code(settings["code"], settings["point"]);
}

}  // namespace

std::string LocalCluster::usual_directory() {
  for (const auto& [variable, below] : {std::pair{"MENDCAST_HOME", ""},
                                        {"XDG_STATE_HOME", "/mendcast"},
                                        {"HOME", "/.local/state/mendcast"}}) {
    const char* value = std::getenv(variable);
    if (value != nullptr && *value != '\0') return std::string(value) + below;
  }
  return ".mendcast";
}

Result<> LocalCluster::up(const std::map<std::string, std::string>& settings, int spares,
                          std::stop_token stop) const {
  if (process(controller).is_running()) {
    return fail(ErrorKind::conflict,
                "the local cluster in {} is up already; stop it with: mendcast cluster down",
                directory_);
  }
  down();
  TRY(make_directories(directory_));
  if (!exists(key_file())) TRY(create_key_file(key_file()));
  const Result<std::string> before =
      read_file(directory_ + "/controller.conf", limits::settings_file_bytes);
  TRY(write_settings(settings));
  if (const Result<> started = start_controller("127.0.0.1:0"); !started) {
    TRY(replace_file(directory_ + "/controller.conf", before ? *before : ""));
    return started.error();
  }
  if (const std::vector<std::string> known = nodes(); !known.empty())
    return start_nodes(known, stop);
  // The spares come second, so that the group is node1 to nodeN.
  TRY(add(static_cast<int>(TRY(TRY(link())->status()).group_size()), stop));
  TRY(await_health(*TRY(link()), 0, start_time, stop));
  TRY(add(spares, stop));
  return {};
}

Result<> LocalCluster::write_settings(const std::map<std::string, std::string>& settings) const {
  const std::string path = directory_ + "/controller.conf";
  const std::string kept = exists(path) ? TRY(read_file(path, limits::settings_file_bytes)) : "";
  const Result<std::vector<Setting>> parsed = parse_settings(kept);
  if (!parsed) return within(path, parsed.error());
  // A port of its own keeps this cluster's datagrams from other local clusters' sockets.
  std::map<std::string, std::string> all = {
      {"fail-after", "2s"},
      {"multicast", fmt::format("239.255.77.1:{}", 20000 + random_u64() % 10000)}};
  std::map<std::string, int> lines;
  for (const Setting& setting : *parsed) {
    all[setting.name] = setting.value;
    if (!settings.contains(setting.name)) lines[setting.name] = setting.line;
  }
  const Result<Code> old = code_in(all);
  for (const auto& [name, value] : settings) all[name] = value;
  const Result<Code> code = code_in(all);
  if (!code) {
    const int line = lines[all.contains("point") && !check_point(all["point"]) ? "point" : "code"];
    return line == 0 ? code.error() : within(fmt::format("{}: line {}", path, line), code.error());
  }
  if (old && *old != *code && !nodes().empty()) {
    return fail(ErrorKind::conflict,
                "the local cluster's data has another code; drop --code and --point, or start "
                "afresh after: mendcast cluster down --purge");
  }
  return replace_file(path, with_settings(kept, *parsed, all));
}

Result<std::vector<std::string>> LocalCluster::add(int count, std::stop_token stop) const {
  std::vector<std::string> names;
  for (size_t number = 1; std::ssize(names) < count; ++number) {
    const std::string name = fmt::format("node{}", number);
    if (!exists(directory_ + "/" + name)) names.push_back(name);
  }
  TRY(start_nodes(names, std::move(stop)));
  return names;
}

Result<> LocalCluster::start(const std::vector<std::string>& names, std::stop_token stop) const {
  TRY(check_names(names));
  std::vector<std::string> stopped = names;
  std::erase_if(stopped, [&](const std::string& name) { return process(name).is_running(); });
  if (std::erase(stopped, controller) > 0) TRY(start_controller(TRY(controller_address())));
  if (std::erase(stopped, gateway) > 0) TRY(start_gateway());
  return start_nodes(stopped, std::move(stop));
}

Result<> LocalCluster::kill(const std::vector<std::string>& names) const {
  TRY(check_names(names));
  for (const std::string& name : names) process(name).signal(SIGKILL);
  for (const std::string& name : names) process(name).await_exit(stop_time);
  return {};
}

int LocalCluster::down() const {
  // The controller goes first, so that it takes none of this for failures.
  int stopped = 0;
  for (const std::vector<std::string>& names : {std::vector{gateway, controller}, nodes()}) {
    for (const std::string& name : names) {
      stopped += process(name).is_running() ? 1 : 0;
      process(name).signal(SIGTERM);
      process(name).signal(SIGCONT);
    }
    for (const std::string& name : names) {
      if (!process(name).await_exit(stop_time)) best_effort(kill({name}));
    }
  }
  unlink((directory_ + "/controller/address").c_str());
  return stopped;
}

Result<> LocalCluster::purge() const {
  std::vector<std::string> names = nodes();
  names.insert(names.end(), {controller, gateway});
  std::error_code error;
  for (const std::string& name : names) {
    for (const char* suffix : {"", ".pid", ".log", ".address"}) {
      std::filesystem::remove_all(fmt::format("{}/{}{}", directory_, name, suffix), error);
      if (error) return os_error("remove", directory_ + "/" + name, error.value());
    }
  }
  unlink(key_file().c_str());
  unlink(credentials_file().c_str());
  unlink((directory_ + "/controller.conf").c_str());
  rmdir(directory_.c_str());
  return {};
}

Result<std::string> LocalCluster::controller_address() const {
  if (const std::string address = noted("controller/address"); !address.empty()) return address;
  return fail(ErrorKind::unavailable,
              "no local cluster is up; start one with: mendcast cluster up");
}

Result<std::unique_ptr<client::Link>> LocalCluster::link() const {
  const std::string address = TRY(controller_address());
  return std::make_unique<client::Link>(address, TRY(load_key(key_file())));
}

std::vector<std::string> LocalCluster::nodes() const {
  std::vector<std::string> names;
  best_effort(list_directory(directory_, [&](std::string_view name) {
    if (name.starts_with("node") && name.ends_with(".pid") &&
        parse_number(name.substr(4, name.size() - 8))) {
      names.emplace_back(name.substr(0, name.size() - 4));
    }
  }));
  std::ranges::sort(names, natural_less);
  return names;
}

std::string LocalCluster::noted(const std::string& file) const {
  const Result<std::string> text = read_file(directory_ + "/" + file, KiB);
  return text ? std::string(trim(*text)) : "";
}

Process LocalCluster::process(const std::string& name) const {
  const std::vector<std::string> fields = split(noted(name + ".pid"), ' ');
  return {static_cast<pid_t>(parse_number(fields.front()).value_or(0)),
          parse_number(fields.back()).value_or(0)};
}

Result<> LocalCluster::check_names(const std::vector<std::string>& names) const {
  TRY(controller_address());
  const std::vector<std::string> known = nodes();
  for (const std::string& name : names) {
    if (name == controller || name == gateway || std::ranges::count(known, name) > 0) continue;
    return fail(ErrorKind::not_found,
                "the local cluster has no '{}'; it has controller, gateway, {}", escape(name),
                join(known));
  }
  return {};
}

Result<> LocalCluster::start_controller(const std::string& listen) const {
  TRY(spawn(controller, "mendcast-controller",
            {"--data", directory_ + "/" + controller, "--listen", listen, "--http",
             TRY(same_or_free(dashboard_address())), "--config", directory_ + "/controller.conf"}));
  for (const Time deadline = Clock::now() + start_time; Clock::now() < deadline;
       pause_for({}, 10ms)) {
    if (!process(controller).is_running()) return start_failure(controller);
    if (const auto found = link(); found && (*found)->status()) return {};
  }
  return fail(ErrorKind::unavailable, "the controller did not start; see {}/controller.log",
              directory_);
}

Result<> LocalCluster::start_gateway() const {
  if (!exists(credentials_file()))
    TRY(replace_file(credentials_file(), "mendcast " + to_hex(random_bytes(20)) + "\n"));
  const std::string listen = TRY(same_or_free(gateway_address()));
  TRY(replace_file(directory_ + "/gateway.address", listen + "\n"));
  TRY(spawn(gateway, "mendcast-gateway",
            {"--controller", TRY(controller_address()), "--listen", listen, "--credentials",
             credentials_file()}));
  for (const Time deadline = Clock::now() + start_time;
       Clock::now() < deadline && process(gateway).is_running(); pause_for({}, 10ms)) {
    if (connect_to(TRY(resolve(listen)), {})) return {};
  }
  return start_failure(gateway);
}

Result<> LocalCluster::start_nodes(const std::vector<std::string>& names,
                                   std::stop_token stop) const {
  const std::string address = TRY(controller_address());
  for (const std::string& name : names) {
    TRY(spawn(name, "mendcast-node",
              {"--data", directory_ + "/" + name, "--controller", address, "--listen",
               "127.0.0.1:0", "--name", name}));
  }
  if (!process(controller).is_running()) return {};
  const auto has_died = [&](const std::string& name) { return !process(name).is_running(); };
  TRY(await_status(
      *TRY(link()), start_time,
      [&](const pb::Status& status) {
        return std::ranges::all_of(names, [&](const std::string& name) {
          const auto node = std::ranges::find(status.nodes(), name, &pb::Status::Node::name);
          return (node != status.nodes().end() && node->state() != "down" &&
                  node->state() != "failed") ||
                 has_died(name);
        });
      },
      std::move(stop)));
  const auto dead = std::ranges::find_if(names, has_died);
  if (dead != names.end()) return start_failure(*dead);
  return {};
}

Result<> LocalCluster::spawn(const std::string& name, const std::string& program,
                             std::vector<std::string> arguments) const {
  const std::string stem = directory_ + "/" + name;
  arguments.insert(arguments.begin(),
                   {program_directory() + "/" + program, "--key-file", key_file()});
  const Process started = TRY(launch({arguments, stem + ".log", stem + ".log", outlive_}));
  Result<> noted =
      replace_file(stem + ".pid", fmt::format("{} {}\n", started.pid, started.start_ticks));
  if (!noted) started.signal(SIGKILL);
  return noted;
}

Error LocalCluster::start_failure(const std::string& name) const {
  const std::string path = directory_ + "/" + name + ".log";
  const Result<std::string> log = read_file(path, 16 * MiB);
  return fail(ErrorKind::io, "{} did not start: {}", name,
              log ? split(trim(*log), '\n').back() : "see " + path);
}

}  // namespace mendcast::cli
