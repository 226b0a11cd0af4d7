// Controllers, nodes and a gateway on loopback, with all their files in one folder.
#pragma once

#include <map>

#include "client/cluster/link.h"
#include "common/base/process.h"

namespace mendcast::cli {

class LocalCluster {
 public:
  static constexpr int max_controllers = 7;

  /// Unless they `outlive` this process, the daemons are killed when it ends.
  LocalCluster(std::string directory, bool outlive)
      : directory_(std::move(directory)), outlive_(outlive) {}

  /// $MENDCAST_HOME, or else mendcast in the user's state folder.
  static std::string usual_directory();

  /// Starts the controller, the nodes that it has had, and enough more for a group and `spares`.
  /// `settings` are the controller's flags, without dashes. They are remembered, and so is the
  /// `count` of controllers, for which 0 stands. More than one get an etcd.
  Result<> up(const std::map<std::string, std::string>& settings, int spares, int count,
              std::stop_token stop = {}) const;
  /// Gives the new nodes' names.
  Result<std::vector<std::string>> add(int count, std::stop_token stop = {}) const;
  /// A name is a node's, "gateway", "etcd", or "controller", "controller2" and so on.
  Result<> start(const std::vector<std::string>& names, std::stop_token stop = {}) const;
  Result<> kill(const std::vector<std::string>& names) const;
  /// Gives how many daemons were running.
  int down() const;
  /// Removes the cluster's files, and no others.
  Result<> purge() const;

  std::string key_file() const { return directory_ + "/cluster.key"; }
  /// With commas between them. Fails unless the cluster is up.
  Result<std::string> controller_address() const;
  /// Where each last listened, or "".
  std::string dashboard_address() const { return noted("controller/http-address"); }
  std::string gateway_address() const { return noted("gateway.address"); }
  std::string credentials_file() const { return directory_ + "/credentials"; }
  Result<std::unique_ptr<client::Link>> link() const;
  const std::string& directory() const { return directory_; }

 private:
  static constexpr const char* controller = "controller";
  static constexpr const char* gateway = "gateway";
  static constexpr const char* etcd = "etcd";
  static constexpr Duration start_time = 30s;

  static std::string controller_named(int number);
  bool has_controller() const;
  std::vector<std::string> nodes() const;
  std::string noted(const std::string& file) const;
  Process process(const std::string& name) const;
  Result<> check_names(const std::vector<std::string>& names) const;
  Result<> write_settings(const std::map<std::string, std::string>& settings) const;
  std::vector<std::string> controllers() const;
  Result<> start_controllers(int count) const;
  Result<> start_controller(const std::string& name) const;
  Result<> await_controllers() const;
  Result<> start_etcd() const;
  Result<> await_listening(const std::string& name, const std::string& address) const;
  /// The address that `name` last had, unless that has been taken meanwhile. It is noted.
  Result<std::string> claim_address(const std::string& name) const;
  Result<> start_gateway() const;
  Result<> start_nodes(const std::vector<std::string>& names, std::stop_token stop) const;
  Result<> spawn(const std::string& name, const std::string& program,
                 std::vector<std::string> arguments) const;
  Result<> launch_as(const std::string& name, const std::vector<std::string>& command) const;
  int stop(const std::vector<std::string>& names) const;
  Error start_failure(const std::string& name) const;

  const std::string directory_;
  const bool outlive_;
};

}  // namespace mendcast::cli
