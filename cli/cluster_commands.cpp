// mendcast cluster: a cluster on this machine, to try things on.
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
};

Result<std::string> up(const LocalCluster& cluster, const ClusterArguments& options) {
  Result<> started = cluster.up(options.settings, options.spares, options.controllers);
  if (started) started = cluster.start({"gateway"});
  if (!started) {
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
          pb::Notes notes;
          const std::string said =
              TRY(action(LocalCluster(LocalCluster::usual_directory(), true), *options));
          for (const std::string& line : split(said, '\n')) notes.add_lines(line);
          session.show(notes, notes_text);
          return {};
        };
      };
  const auto setting = [&](const std::string& name, const char* placeholder, const char* help) {
    return Option{"--" + name, placeholder, help, [options, name](const std::string& value) {
                    options->settings[name] = value;
                    return Result<>();
                  }};
  };
  const Option names{"NODE",
                     "",
                     "Nodes by name, gateway, etcd, or controller, controller2 and so on",
                     into(options->names),
                     true,
                     true};
  return {
      .name = "cluster",
      .summary =
          "Run a cluster on this machine; its files are in $MENDCAST_HOME or "
          "~/.local/state/mendcast",
      .example = "mendcast cluster up\n  mendcast cluster kill node3 node7",
      .subcommands = {
          {"up",
           "Start it, with the data and settings that it had",
           "mendcast cluster up --code n=12,k=8,d=10,r=2",
           {setting("code", "CODE", "As for mendcast-controller"),
            setting("point", "POINT", "As for mendcast-controller"),
            setting("strategy", "NAME", "As for mendcast-controller"),
            setting("put-strategy", "NAME", "As for mendcast-controller"),
            setting("fail-after", "TIME", "Default 2s"),
            setting("repair-deadline", "TIME|off", "As for mendcast-controller"),
            setting("repair-rate", "RATE", "As for mendcast-controller"),
            {"--spares", "COUNT", "For a new cluster (default 2)",
             into(options->spares, 0, max_nodes_at_once)},
            {"--controllers", "COUNT", "More than 1 also start etcd (default: as before, or 1)",
             into(options->controllers, 1, LocalCluster::max_controllers)}},
           running(up)},
          {"kill",
           "Kill daemons with SIGKILL",
           "mendcast cluster kill node3 node7",
           {names},
           running(kill)},
          {"start", "Start daemons again", "mendcast cluster start node3", {names}, running(start)},
          {"add",
           "Start new nodes, as spares",
           "mendcast cluster add 2",
           {{"COUNT", "", "How many (default 1)", into(options->count, 1, max_nodes_at_once)}},
           running(add)},
          {"down",
           "Stop it",
           "mendcast cluster down --purge",
           {{"--purge", "", "Delete its data too", into(options->purge)}},
           running(down)},
      }};
}

}  // namespace mendcast::cli
