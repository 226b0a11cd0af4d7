// `mendcast cluster`, which runs a cluster on this machine for experiments.
#include "cli/await.h"
#include "cli/local_cluster.h"
#include "cli/reports.h"
#include "cli/session.h"
#include "common/base/text.h"
#include "common/model/states.h"

namespace mendcast::cli {
namespace {

constexpr int max_nodes_at_once = 100;

struct ClusterArguments {
  std::map<std::string, std::string> settings;
  std::vector<std::string> names;
  int spares = 2;
  int controllers = 0;
  int count = 1;
  bool purge = false;
  std::optional<std::string> data_key_file;
};

// Each subcommand below returns the text to show to the user.
Result<std::string> up(const LocalCluster& cluster, const ClusterArguments& options) {
  Result<> started = cluster.up(options.settings, options.spares, options.controllers);
  if (started && options.data_key_file) started = cluster.use_data_key(*options.data_key_file);
  if (started) started = cluster.start({"gateway"});
  if (!started) {
    // A conflict may mean that the cluster was already running, so it must not be stopped.
    if (started.error().kind != ErrorKind::conflict) cluster.down();
    return started.error();
  }
  const auto link = TRY(cluster.link());
  const pb::Status status = TRY(await_status(*link, 30s, [](const pb::Status& now) {
    return health_of(now) != Health::degraded || !now.groups(0).busy();
  }));
  return fmt::format(
      "the local cluster is up and {}: {}, controller at {}, files in {}\n"
      "the dashboard is at http://{}/\nS3 is at http://{}, with the keys in {}",
      status.health(), counted(status.nodes_size(), "node"), TRY(cluster.controller_address()),
      cluster.directory(), cluster.dashboard_address(), cluster.gateway_address(),
      cluster.credentials_file());
}

Result<std::string> kill(const LocalCluster& cluster, const ClusterArguments& options) {
  TRY(cluster.kill(options.names));
  return "killed " + join(options.names);
}

Result<std::string> start(const LocalCluster& cluster, const ClusterArguments& options) {
  TRY(cluster.start(options.names));
  return "started " + join(options.names);
}

Result<std::string> add(const LocalCluster& cluster, const ClusterArguments& options) {
  return "added " + join(TRY(cluster.add(options.count)));
}

Result<std::string> down(const LocalCluster& cluster, const ClusterArguments& options) {
  if (!exists(cluster.key_file())) return std::string("there is no local cluster");
  const std::string stopped = "stopped " + counted(cluster.down(), "daemon");
  if (!options.purge)
    return fmt::format("{}; the data stays in {} (--purge deletes it)", stopped,
                       cluster.directory());
  TRY(cluster.purge());
  return stopped + ", and deleted the data";
}

}  // namespace

Command cluster_command(const Session& session) {
  const auto options = std::make_shared<ClusterArguments>();
  const auto running =
      [&](Result<std::string> (*action)(const LocalCluster&, const ClusterArguments&)) {
        return [&session, options, action]() -> Result<> {
          options->data_key_file = session.data_key_file;
          pb::Notes notes;
          const std::string output =
              TRY(action(LocalCluster(LocalCluster::default_directory(), true), *options));
          for (const std::string& line : split(output, '\n')) notes.add_lines(line);
          session.show(notes, notes_text);
          return {};
        };
      };
  // Returns an option whose value is passed on to the controller.
  const auto setting = [&](const std::string& name, const char* placeholder, const char* help) {
    return Option{"--" + name, placeholder, help, [options, name](const std::string& value) {
                    options->settings[name] = value;
                    return Result<>();
                  }};
  };
  const Option names{"NODE",
                     "",
                     "Daemon names, such as node3, gateway, etcd, controller or controller2",
                     into(options->names),
                     true,
                     true};
  return {
      .name = "cluster",
      .summary =
          "Run a test cluster on this machine, in $MENDCAST_HOME or "
          "~/.local/state/mendcast",
      .example = "mendcast cluster up\n  mendcast cluster kill node3 node7",
      .subcommands = {
          {"up",
           "Start the local cluster, keeping any existing data and settings",
           "mendcast cluster up --code n=12,k=8,d=10,r=2",
           {setting("code", "CODE", "The erasure code; see mendcast-controller --help"),
            setting("point", "POINT", "What to minimise: min-storage (default) or min-bandwidth"),
            setting("strategy", "NAME", "The repair strategy; see mendcast-controller --help"),
            setting("put-strategy", "NAME", "How puts send data: unicast (default) or broadcast"),
            setting("fail-after", "TIME",
                    "How long a node may be silent before it counts as failed (default 2s)"),
            setting("repair-deadline", "TIME|off",
                    "How long to wait before repairing fewer than r failures (default 24h)"),
            setting("repair-rate", "RATE",
                    "Limit on repair traffic, such as 100Mbit (default none)"),
            setting("slot-size", "auto|SIZE|off",
                    "Let nodes hold slots of several groups (default off)"),
            {"--spares", "COUNT", "Number of spare nodes in a new cluster (default 2)",
             into(options->spares, 0, max_nodes_at_once)},
            {"--controllers", "COUNT",
             "Number of controllers; more than 1 needs etcd (default: as last time, or 1)",
             into(options->controllers, 1, LocalCluster::max_controllers)}},
           running(up)},
          {"kill",
           "Kill daemons with SIGKILL",
           "mendcast cluster kill node3 node7",
           {names},
           running(kill)},
          {"start",
           "Restart daemons that have stopped",
           "mendcast cluster start node3",
           {names},
           running(start)},
          {"add",
           "Add new nodes as spares",
           "mendcast cluster add 2",
           {{"COUNT", "", "Number of nodes to add (default 1)",
             into(options->count, 1, max_nodes_at_once)}},
           running(add)},
          {"down",
           "Stop the local cluster",
           "mendcast cluster down --purge",
           {{"--purge", "", "Also delete the cluster's data", into(options->purge)}},
           running(down)},
      }};
}

}  // namespace mendcast::cli
