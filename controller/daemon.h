// Sets up the controller process: opens its sockets and its catalog, and then either leads alone or
// takes part in an election through etcd.
#pragma once

#include "common/flags/command.h"
#include "controller/controller.h"
#include "controller/standby/etcd_client.h"

namespace mendcast::controller {

/// The command-line options of mendcast-controller.
struct Options {
  std::string listen;
  std::string http;
  std::string data;
  std::string key_file;
  std::string code;
  std::string point;
  bool recover = false;
  etcd::Settings etcd;
  etcd::CredentialPaths etcd_files;
  Settings settings;
};

/// Returns the options that SIGHUP reads again. They store into `settings`.
std::vector<Option> reloadable_options(Settings& settings);

/// Runs the controller until a signal stops it or a fatal error occurs.
Result<> run_daemon(const Options& options);

}  // namespace mendcast::controller
