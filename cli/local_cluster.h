// A cluster on this machine, for `mendcast cluster` and `mendcast demo`. Its controllers, nodes and
// gateway run as separate processes on loopback. All of its state, including the process ids, is in
// one folder, so a later command can manage the daemons that an earlier one started.
#pragma once

#include <map>

#include "client/cluster/link.h"
#include "common/base/process.h"

namespace mendcast::cli {

class LocalCluster {
 public:
  static constexpr int max_controllers = 7;

  /// If `detached` is true, the daemons keep running after this process exits. Otherwise they are
  /// killed when it exits.
  LocalCluster(std::string directory, bool detached)
      : directory_(std::move(directory)), detached_(detached) {}

  /// Returns $MENDCAST_HOME if it is set, and otherwise "mendcast" in the user's state folder.
  static std::string default_directory();

  /// Starts the controllers and the existing nodes. A new cluster gets enough nodes for one group,
  /// plus `spares`. `settings` are controller flags, without their dashes. `count` is the number of
  /// controllers, or 0 to keep the previous number; etcd is started if there is more than one. The
  /// settings and the count are saved for later starts.
  Result<> up(const std::map<std::string, std::string>& settings, int spares, int count,
              std::stop_token stop = {}) const;
  /// Starts `count` new nodes, and returns their names.
  Result<std::vector<std::string>> add(int count, std::stop_token stop = {}) const;
  /// Starts the named daemons, unless they are running. Each name is a node's name, "gateway",
  /// "etcd", "controller", "controller2" and so on.
  Result<> start(const std::vector<std::string>& names, std::stop_token stop = {}) const;
  /// Makes the gateway encrypt with the keys in `path` from now on. A gateway that is running
  /// without them is stopped.
  Result<> use_data_key(const std::string& path) const;
  /// Sends SIGKILL to the named daemons, and waits for them to exit.
  Result<> kill(const std::vector<std::string>& names) const;
  /// Stops all daemons, and returns how many were running.
  int down() const;
  /// Deletes the cluster's files. Other files in the folder are left alone.
  Result<> purge() const;

  std::string key_file() const { return directory_ + "/cluster.key"; }
  /// Returns the controllers' addresses, separated by commas. Fails unless the cluster is up.
  Result<std::string> controller_address() const;
  /// These return the address that the dashboard or the gateway last listened on, or "" if it has
  /// never run.
  std::string dashboard_address() const { return read_state_file("controller/http-address"); }
  std::string gateway_address() const { return read_state_file("gateway.address"); }
  std::string credentials_file() const { return directory_ + "/credentials"; }
  Result<std::unique_ptr<client::Link>> link() const;
  const std::string& directory() const { return directory_; }

 private:
  static constexpr const char* controller = "controller";
  static constexpr const char* gateway = "gateway";
  static constexpr const char* etcd = "etcd";
  static constexpr const char* data_key_setting = "data-key-path";  // The name of a state file.
  static constexpr Duration start_timeout = 30s;

  static std::string controller_name(int number);
  bool has_running_controller() const;
  std::vector<std::string> nodes() const;
  /// Returns the trimmed contents of `file` in the cluster's folder, or "" if it cannot be read.
  std::string read_state_file(const std::string& file) const;
  Process process(const std::string& name) const;
  Result<> check_names(const std::vector<std::string>& names) const;
  /// Merges `settings` into controller.conf. Refuses to change the code of an existing cluster.
  Result<> write_settings(const std::map<std::string, std::string>& settings) const;
  std::vector<std::string> controllers() const;
  Result<> start_controllers(int count) const;
  Result<> start_controller(const std::string& name) const;
  Result<> await_controllers() const;
  Result<> start_etcd() const;
  Result<> await_listening(const std::string& name, const std::string& address) const;
  /// Chooses and saves a listening address for the daemon `name`: its previous address if that is
  /// still free, and otherwise a new one.
  Result<std::string> claim_address(const std::string& name) const;
  Result<> start_gateway() const;
  Result<> start_nodes(const std::vector<std::string>& names, std::stop_token stop) const;
  /// Starts `program`, one of the Mendcast daemons installed next to this executable, as `name`.
  Result<> spawn(const std::string& name, const std::string& program,
                 std::vector<std::string> arguments) const;
  /// Runs `command` with its output in NAME.log, and records the process in NAME.pid.
  Result<> launch_as(const std::string& name, const std::vector<std::string>& command) const;
  int stop(const std::vector<std::string>& names) const;
  /// Returns an error that quotes the last line of the daemon's log.
  Error start_failure(const std::string& name) const;

  const std::string directory_;
  const bool detached_;
};

}  // namespace mendcast::cli
