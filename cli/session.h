// What every subcommand shares: how to reach the cluster, and how to report.
#pragma once

#include "client/cluster/link.h"
#include "common/flags/command.h"
#include "common/report/json.h"

namespace mendcast::cli {

struct Session {
  std::string controller;
  std::string key_file;
  bool json = false;

  /// From the flags or the environment, or else the local cluster. Nothing is contacted yet.
  Result<std::unique_ptr<client::Link>> link(bool needs_controller = true) const;
  /// Sends an order, and shows the notes that answer it.
  Result<> order(const pb::ControllerRequest& request) const;

  /// Prints `message` as JSON, or else what `as_text` makes of it.
  template <typename Message, typename AsText>
  void show(const Message& message, AsText as_text) const {
    print(json ? report::to_json(message) + "\n" : as_text(message));
  }

  /// Sums up a transfer of many files.
  void show_totals(const char* verb, uint64_t objects, uint64_t bytes) const;

  /// To standard output. The exit status tells if that fails.
  static void print(const std::string& text);
};

Command put_command(const Session& session);
Command get_command(const Session& session);
std::list<Command> object_commands(const Session& session);
std::list<Command> admin_commands(const Session& session);
std::list<Command> group_commands(const Session& session);
Command cluster_command(const Session& session);
Command plan_command(const Session& session);
Command simulate_command(const Session& session);
Command demo_command();

}  // namespace mendcast::cli
