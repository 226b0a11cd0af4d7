// Measures the controller of a cluster with many nodes or many objects.
#include <filesystem>

#include "bench/trials.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/io/wait.h"
#include "tests/support/gateway.h"

namespace mendcast::bench {
namespace {

constexpr int group_count = 100;
constexpr int node_count = 120;
constexpr Duration longest_wait = 30min;

double processor_seconds(const Process& process) {
  const std::string stat = slurp(fmt::format("/proc/{}/stat", process.pid));
  const Words fields = split(stat.substr(stat.rfind(')') + 2), ' ');
  return (std::stod(fields[11]) + std::stod(fields[12])) / sysconf(_SC_CLK_TCK);
}

void show_puts(Cluster& cluster) {
  constexpr int puts = 500;
  const Gateway gateway(cluster);
  const auto put_all = [&] {
    gateway.call(fmt::format("/bucket/[1-{}]", puts), {"--request", "PUT", "--data", "x"});
  };
  gateway.call("/bucket", {"--request", "PUT"});
  put_all();  // A warm-up, which opens the connections.
  const double before = processor_seconds(cluster.process("controller"));
  print_result("sequential overwrites through a gateway", 1000 * seconds_for(put_all) / puts,
               "ms each");
  print_result("the controller's CPU time for those overwrites",
               1000 * (processor_seconds(cluster.process("controller")) - before) / puts,
               "ms each");
}

void show_controller(Cluster& cluster) {
  const auto show_load = [&](const std::string& when, Duration period) {
    const double before = processor_seconds(cluster.process("controller"));
    io::pause_for({}, period);
    print_result(
        "the controller's load " + when,
        100 * (processor_seconds(cluster.process("controller")) - before) / to_seconds(period),
        "% of a core");
  };
  show_load("just after work", 15s);
  io::pause_for({}, limits::controller_idle_delay - 15s);
  show_load("when idle", 60s);  // This covers a check of every node's ports.
  print_result("the controller's peak memory",
               static_cast<double>(cluster.peak_memory("controller")) / MiB, "MiB");
  print_result("status", 1000 * seconds_for([&] { cluster({"status"}); }), "ms");
  print_result("a listing of 1,000 objects", 1000 * seconds_for([&] { cluster({"ls", "0/0/"}); }),
               "ms");
  print_result("a listing of all objects", seconds_for([&] { run_long(cluster.command({"ls"})); }),
               "s");
  show_puts(cluster);

  for (const std::string what : {"restart", "recovery"}) {
    cluster.kill({"controller"});
    if (what == "recovery") std::filesystem::remove_all(cluster.data("controller"));
    const double until_put = seconds_for([&] {
      cluster.start({"controller"}, what == "recovery" ? Words{"--recover"} : Words());
      eventually(
          "a put succeeds",
          [&] { return cluster.attempt({"put", "/dev/null", "probe"}).status == 0; }, longest_wait);
    });
    print_result("a " + what + ", until a put succeeds", until_put, "s");
    print_result(
        "a " + what + ", until the cluster is healthy",
        until_put + seconds_for([&] { run_long(cluster.command({"wait", "--timeout", "30m"})); }),
        "s");
    print_result("the controller's peak memory during the " + what,
                 static_cast<double>(cluster.peak_memory("controller")) / MiB, "MiB");
  }
}

void put_copies(const Cluster& cluster, const std::string& tree, int copies) {
  for (int copy = 0; copy < copies; ++copy)
    run_long(cluster.command({"put", "-r", tree, std::to_string(copy)}));
}

}  // namespace

void many_nodes() {
  Cluster cluster(
      {.spares = node_count - 11, .fail_after = "60s", .flags = {"--slot-size", "auto"}});
  for (int group = 2; group <= group_count; ++group) cluster({"group", "add"});
  put_copies(cluster, make_tree(cluster, 1000, 16 * KiB), 10);
  const Words victims = nodes({1, 2, 30, 60});
  cluster.kill(victims);
  cluster.await_state(victims, "down");
  const double seconds = seconds_for([&] { cluster({"repair"}); });
  print_result(
      fmt::format("the repair of four nodes, in {} rounds", cluster.json({"rounds"}).size()),
      seconds, "s");
  const Json after = cluster.json({"status"});
  double foreign = 0;
  for (const Json& node : after["nodes"])
    foreign += node["dropped_datagrams"]["foreign"].get<double>();
  print_result("foreign datagrams that nodes received and dropped", foreign, "");
  cluster.start(victims);
  cluster.await_health();
  show_controller(cluster);
}

void many_objects() {
  Cluster cluster;
  const std::string tree = make_tree(cluster, 50000, 256);
  print_result("put -r of a million objects of 256 bytes",
               seconds_for([&] { put_copies(cluster, tree, 20); }), "s");
  cluster.await_health();
  show_controller(cluster);
}

}  // namespace mendcast::bench
