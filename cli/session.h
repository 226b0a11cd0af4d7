// The state that all subcommands share: how to reach the cluster, and which output format to use.
#pragma once

#include "client/cluster/link.h"
#include "common/flags/command.h"
#include "common/report/json.h"

namespace mendcast::cli {

struct Session {
  std::string controller;
  std::string key_file;
  std::optional<std::string> data_key_file;
  bool json = false;

  /// Returns a link to the cluster that the flags or the environment name, or else to the local
  /// cluster. Does not connect yet.
  Result<std::unique_ptr<client::Link>> link(
      bool needs_controller = true, client::Link::Names names = client::Link::Names::users) const;
  /// Sends `request` to the controller, and prints the notes in its reply.
  Result<> send_and_show(const pb::ControllerRequest& request) const;

  /// Prints `message` as JSON if --json was given, and otherwise prints `as_text(message)`.
  template <typename Message, typename AsText>
  void show(const Message& message, AsText as_text) const {
    print(json ? report::to_json(message) + "\n" : as_text(message));
  }

  /// Prints the summary of an operation on many objects, such as "stored 3 objects" and their size.
  void show_totals(const char* verb, uint64_t objects, uint64_t bytes) const;

  /// Writes to standard output. A write error is reported later, through the program's exit status.
  static void print(const std::string& text);
};

// These functions define the subcommands. `session` must outlive the commands that they return.
Command put_command(const Session& session);
Command get_command(const Session& session);
std::list<Command> object_commands(const Session& session);
std::list<Command> admin_commands(const Session& session);
std::list<Command> group_commands(const Session& session);
std::list<Command> bucket_commands(const Session& session);
Command rekey_command(const Session& session);
Command cluster_command(const Session& session);
Command plan_command(const Session& session);
Command simulate_command(const Session& session);
Command demo_command();

}  // namespace mendcast::cli
