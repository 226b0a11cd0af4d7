#include "cli/local_cluster.h"

#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <filesystem>

#include "cli/await.h"
#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/flags/settings_file.h"
#include "common/theory/code.h"

namespace mendcast::cli {
namespace {

constexpr Duration stop_timeout = 10s;

Result<Code> code_from_settings(std::map<std::string, std::string> settings) {
  return parse_practical_code(settings["code"], settings["point"]);
}

}  // namespace

std::string LocalCluster::default_directory() {
  for (const auto& [variable, suffix] : {std::pair{"MENDCAST_HOME", ""},
                                         {"XDG_STATE_HOME", "/mendcast"},
                                         {"HOME", "/.local/state/mendcast"}}) {
    const char* value = std::getenv(variable);
    if (value != nullptr && *value != '\0') return std::string(value) + suffix;
  }
  return ".mendcast";
}

Result<> LocalCluster::up(const std::map<std::string, std::string>& settings, int spares, int count,
                          std::stop_token stop) const {
  if (has_running_controller()) {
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
  if (const Result<> started = start_controllers(count); !started) {
    TRY(replace_file(directory_ + "/controller.conf", before ? *before : ""));
    return started.error();
  }
  if (const std::vector<std::string> known = nodes(); !known.empty())
    return start_nodes(known, stop);
  // Start the spares only after the group has formed, so that its members are node1 to nodeN.
  TRY(add(static_cast<int>(TRY(TRY(link())->status()).group_size()), stop));
  TRY(await_health(*TRY(link()), 0, start_timeout, stop));
  TRY(add(spares, stop));
  return {};
}

Result<> LocalCluster::write_settings(const std::map<std::string, std::string>& settings) const {
  const std::string path = directory_ + "/controller.conf";
  const std::string old_contents =
      exists(path) ? TRY(read_file(path, limits::settings_file_bytes)) : "";
  const Result<std::vector<Setting>> parsed = parse_settings(old_contents);
  if (!parsed) return with_context(path, parsed.error());
  // A random multicast port keeps this cluster's datagrams away from other clusters on this
  // machine.
  std::map<std::string, std::string> all = {
      {"fail-after", "2s"},
      {"multicast", fmt::format("239.255.77.1:{}", 20000 + random_u64() % 10000)}};
  // The line number of each setting that comes from the file, for error messages.
  std::map<std::string, int> lines;
  for (const Setting& setting : *parsed) {
    all[setting.name] = setting.value;
    if (!settings.contains(setting.name)) lines[setting.name] = setting.line;
  }
  const Result<Code> old = code_from_settings(all);
  for (const auto& [name, value] : settings) all[name] = value;
  const Result<Code> code = code_from_settings(all);
  if (!code) {
    const int line = lines[all.contains("point") && !check_point(all["point"]) ? "point" : "code"];
    return line == 0 ? code.error()
                     : with_context(fmt::format("{}: line {}", path, line), code.error());
  }
  if (old && *old != *code && !nodes().empty()) {
    return fail(ErrorKind::conflict,
                "the local cluster's data was stored with a different code; drop --code and "
                "--point, or delete the data first with: mendcast cluster down --purge");
  }
  return replace_file(path, with_settings(old_contents, *parsed, all));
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
  if (std::erase(stopped, etcd) > 0) TRY(start_etcd());
  for (const std::string& name : controllers()) {
    if (std::erase(stopped, name) > 0) TRY(start_controller(name));
  }
  if (std::erase(stopped, gateway) > 0) TRY(start_gateway());
  return start_nodes(stopped, std::move(stop));
}

Result<> LocalCluster::kill(const std::vector<std::string>& names) const {
  TRY(check_names(names));
  for (const std::string& name : names) process(name).signal(SIGKILL);
  for (const std::string& name : names) process(name).await_exit(stop_timeout);
  return {};
}

int LocalCluster::down() const {
  // Stop the controllers before the nodes, so that they do not treat the shutdown as node failures.
  int stopped = stop({gateway});
  stopped += stop(controllers());
  stopped += stop(nodes());
  for (const std::string& name : controllers())
    unlink(fmt::format("{}/{}/address", directory_, name).c_str());
  return stopped + stop({etcd});
}

int LocalCluster::stop(const std::vector<std::string>& names) const {
  int stopped = 0;
  for (const std::string& name : names) {
    stopped += process(name).is_running() ? 1 : 0;
    process(name).signal(SIGTERM);
    process(name).signal(SIGCONT);
  }
  for (const std::string& name : names) {
    if (process(name).await_exit(stop_timeout)) continue;
    process(name).signal(SIGKILL);
    process(name).await_exit(stop_timeout);
  }
  return stopped;
}

Result<> LocalCluster::purge() const {
  std::vector<std::string> names = nodes();
  names.insert(names.end(), {controller, gateway, etcd});
  for (int number = 2; number <= max_controllers; ++number)
    names.push_back(controller_name(number));
  std::error_code error;
  for (const std::string& name : names) {
    for (const char* suffix : {"", ".pid", ".log", ".address"}) {
      std::filesystem::remove_all(fmt::format("{}/{}{}", directory_, name, suffix), error);
      if (error) return os_error("remove", directory_ + "/" + name, error.value());
    }
  }
  unlink((directory_ + "/controllers").c_str());
  unlink(key_file().c_str());
  unlink(credentials_file().c_str());
  unlink((directory_ + "/" + data_key_setting).c_str());
  unlink((directory_ + "/controller.conf").c_str());
  rmdir(directory_.c_str());
  return {};
}

Result<std::string> LocalCluster::controller_address() const {
  std::vector<std::string> addresses;
  for (const std::string& name : controllers()) {
    if (std::string address = read_state_file(name + "/address"); !address.empty())
      addresses.push_back(std::move(address));
  }
  if (!addresses.empty()) return join(addresses, ",");
  return fail(ErrorKind::unavailable,
              "no local cluster is up; start one with: mendcast cluster up");
}

Result<std::unique_ptr<client::Link>> LocalCluster::link() const {
  const std::string address = TRY(controller_address());
  return std::make_unique<client::Link>(address, TRY(load_key(key_file())));
}

std::string LocalCluster::controller_name(int number) {
  return number == 1 ? controller : fmt::format("{}{}", controller, number);
}

std::vector<std::string> LocalCluster::controllers() const {
  const auto count =
      std::min<uint64_t>(parse_number(read_state_file("controllers")).value_or(1), max_controllers);
  std::vector<std::string> names;
  while (names.size() < count) names.push_back(controller_name(static_cast<int>(names.size()) + 1));
  return names;
}

bool LocalCluster::has_running_controller() const {
  return std::ranges::any_of(controllers(),
                             [&](const std::string& name) { return process(name).is_running(); });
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

std::string LocalCluster::read_state_file(const std::string& file) const {
  const Result<std::string> text = read_file(directory_ + "/" + file, KiB);
  return text ? std::string(trim(*text)) : "";
}

Process LocalCluster::process(const std::string& name) const {
  const std::vector<std::string> fields = split(read_state_file(name + ".pid"), ' ');
  return {static_cast<pid_t>(parse_number(fields.front()).value_or(0)),
          parse_number(fields.back()).value_or(0)};
}

Result<> LocalCluster::check_names(const std::vector<std::string>& names) const {
  TRY(controller_address());
  std::vector<std::string> known = controllers();
  if (known.size() > 1) known.emplace_back(etcd);
  known.emplace_back(gateway);
  std::ranges::copy(nodes(), std::back_inserter(known));
  for (const std::string& name : names) {
    if (std::ranges::count(known, name) > 0) continue;
    return fail(ErrorKind::not_found, "the local cluster has no '{}'; it has {}", escape(name),
                join(known));
  }
  return {};
}

}  // namespace mendcast::cli
