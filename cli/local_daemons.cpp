// The parts of LocalCluster that start each kind of daemon.
#include <algorithm>
#include <csignal>
#include <filesystem>

#include "cli/await.h"
#include "cli/local_cluster.h"
#include "common/base/crypto.h"
#include "common/base/text.h"
#include "common/io/wait.h"
#include "common/model/states.h"
#include "common/rpc/connect.h"

namespace mendcast::cli {
namespace {

// Returns `last` if that address is still free, and otherwise a free loopback address. Reusing the
// address keeps bookmarks and client settings working across restarts.
Result<std::string> reuse_or_pick_address(const std::string& last) {
  if (const Result<Address> address = resolve(last); address && listen_on(*address)) return last;
  return to_string(local_address(TRY(listen_on(TRY(resolve("127.0.0.1:0"))))));
}

}  // namespace

Result<std::string> LocalCluster::claim_address(const std::string& name) const {
  const std::string address = TRY(reuse_or_pick_address(read_state_file(name + ".address")));
  TRY(replace_file(fmt::format("{}/{}.address", directory_, name), address + "\n"));
  return address;
}

Result<> LocalCluster::start_controllers(int count) const {
  const auto before = static_cast<int>(controllers().size());
  if (count == 0) count = before;
  if (count > 1 || before > 1) TRY(start_etcd());
  // When going back to a single controller, that controller must apply the whole etcd log before
  // etcd is deleted. So run it as the leader once, and only then shut everything down.
  if (count == 1 && before > 1) {
    for (const std::string& name : controllers()) TRY(start_controller(name));
    TRY(await_controllers());
    std::vector<std::string> others = controllers();
    std::erase(others, controller);
    stop(others);
    TRY(TRY(link())->status());
    down();
    std::error_code ignored;
    std::filesystem::remove_all(directory_ + "/" + etcd, ignored);
  }
  TRY(replace_file(directory_ + "/controllers", fmt::format("{}\n", count)));
  for (const std::string& name : controllers()) TRY(start_controller(name));
  return await_controllers();
}

Result<> LocalCluster::start_controller(const std::string& name) const {
  const std::string address_file = fmt::format("{}/{}/address", directory_, name);
  // If the cluster is up, its nodes know this controller's address, so the address must not change.
  const std::string listen =
      exists(address_file) ? read_state_file(name + "/address") : TRY(claim_address(name));
  std::vector<std::string> flags = {
      "--data",   directory_ + "/" + name,
      "--listen", listen,
      "--http",   TRY(reuse_or_pick_address(read_state_file(name + "/http-address"))),
      "--config", directory_ + "/controller.conf"};
  if (controllers().size() > 1)
    flags.insert(flags.end(), {"--etcd", "http://" + read_state_file("etcd.address")});
  TRY(spawn(name, "mendcast-controller", flags));
  const ClusterKey key = TRY(load_key(key_file()));
  for (const Time deadline = Clock::now() + start_timeout; Clock::now() < deadline;
       io::pause_for({}, 10ms)) {
    if (!process(name).is_running()) return start_failure(name);
    if (exists(address_file) && Connection::open(listen, key)) return {};
  }
  return fail(ErrorKind::unavailable, "{0} did not start; see {1}/{0}.log", name, directory_);
}

Result<> LocalCluster::await_controllers() const {
  const auto controller_link = TRY(link());
  const pb::Status final_status =
      TRY(await_status(*controller_link, start_timeout, [&](const pb::Status& status) {
        const auto is_up = [](const pb::Status::Controller& entry) {
          return role_of(entry) != ControllerRole::down;
        };
        return std::ranges::count_if(status.controllers(), is_up) >= std::ssize(controllers());
      }));
  // A controller that is still down is left over from a run with more controllers, so forget it.
  for (const pb::Status::Controller& entry : final_status.controllers()) {
    pb::ControllerRequest request;
    request.set_forget(entry.address());
    if (role_of(entry) == ControllerRole::down)
      best_effort(controller_link->ask<pb::Notes>(request));
  }
  return {};
}

Result<> LocalCluster::start_etcd() const {
  const std::string bundled_etcd = program_directory() + "/" + etcd;
  const std::string listen = TRY(claim_address(etcd));
  const std::string peers = "http://" + TRY(reuse_or_pick_address(""));
  const Result<> launched = launch_as(
      etcd, {exists(bundled_etcd) ? bundled_etcd : etcd, "--data-dir", directory_ + "/" + etcd,
             "--listen-client-urls", "http://" + listen, "--advertise-client-urls",
             "http://" + listen, "--listen-peer-urls", peers, "--initial-advertise-peer-urls",
             peers, "--initial-cluster", "default=" + peers});
  const Result<> started = launched ? await_listening(etcd, listen) : launched;
  if (started) return {};
  return fail(started.error().kind,
              "{}; several controllers need etcd (on Debian, install etcd-server)",
              started.error().message);
}

Result<> LocalCluster::await_listening(const std::string& name, const std::string& address) const {
  for (const Time deadline = Clock::now() + start_timeout;
       Clock::now() < deadline && process(name).is_running(); io::pause_for({}, 10ms)) {
    if (connect_to(TRY(resolve(address)))) return {};
  }
  return start_failure(name);
}

Result<> LocalCluster::use_data_key(const std::string& path) const {
  TRY(client::DataKeys::load(path, TRY(load_key(key_file()))));
  std::error_code ignored;
  const std::string absolute_path = std::filesystem::absolute(path, ignored);
  if (read_state_file(data_key_setting) == absolute_path) return {};
  stop({gateway});
  return replace_file(directory_ + "/" + data_key_setting, absolute_path + "\n");
}

Result<> LocalCluster::start_gateway() const {
  if (!exists(credentials_file()))
    TRY(replace_file(credentials_file(), "mendcast " + to_hex(random_bytes(20)) + "\n"));
  const std::string listen = TRY(claim_address(gateway));
  std::vector<std::string> arguments = {"--controller",  TRY(controller_address()),
                                        "--listen",      listen,
                                        "--credentials", credentials_file()};
  if (const std::string path = read_state_file(data_key_setting); !path.empty())
    arguments.insert(arguments.end(), {"--data-key-file", path});
  TRY(spawn(gateway, "mendcast-gateway", std::move(arguments)));
  return await_listening(gateway, listen);
}

Result<> LocalCluster::start_nodes(const std::vector<std::string>& names,
                                   std::stop_token stop) const {
  const std::string address = TRY(controller_address());
  for (const std::string& name : names) {
    TRY(spawn(name, "mendcast-node",
              {"--data", directory_ + "/" + name, "--controller", address, "--listen",
               "127.0.0.1:0", "--name", name}));
  }
  if (!has_running_controller()) return {};
  const auto has_died = [&](const std::string& name) { return !process(name).is_running(); };
  TRY(await_status(
      *TRY(link()), start_timeout,
      [&](const pb::Status& status) {
        return std::ranges::all_of(names, [&](const std::string& name) {
          const auto node = std::ranges::find(status.nodes(), name, &pb::Status::Node::name);
          return (node != status.nodes().end() && !is_down_or_failed(*node)) || has_died(name);
        });
      },
      std::move(stop)));
  const auto dead = std::ranges::find_if(names, has_died);
  if (dead != names.end()) return start_failure(*dead);
  return {};
}

Result<> LocalCluster::spawn(const std::string& name, const std::string& program,
                             std::vector<std::string> arguments) const {
  arguments.insert(arguments.begin(),
                   {program_directory() + "/" + program, "--key-file", key_file()});
  return launch_as(name, arguments);
}

Result<> LocalCluster::launch_as(const std::string& name,
                                 const std::vector<std::string>& command) const {
  const std::string base_path = directory_ + "/" + name;
  const Process started = TRY(launch({command, base_path + ".log", base_path + ".log", detached_}));
  Result<> recorded =
      replace_file(base_path + ".pid", fmt::format("{} {}\n", started.pid, started.start_ticks));
  if (!recorded) started.signal(SIGKILL);
  return recorded;
}

Error LocalCluster::start_failure(const std::string& name) const {
  const std::string path = directory_ + "/" + name + ".log";
  const Result<std::string> log = read_file(path, 16 * MiB);
  return fail(ErrorKind::io, "{} did not start: {}", name,
              log ? split(trim(*log), '\n').back() : "see " + path);
}

}  // namespace mendcast::cli
