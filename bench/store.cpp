// Storing, fetching and repairing on loopback, with the default code.
#include "bench/trials.h"
#include "common/base/units.h"

namespace mendcast::bench {
namespace {

constexpr size_t small_object_count = 10000;
constexpr size_t small_object_bytes = 4 * KiB;

// For commands that take longer than a test would allow.
void run_long(const Words& command) { output_of(command, 30min); }

double fetch_tree(const Cluster& cluster, const Words& flags = {}) {
  const Scratch copy;
  const double seconds = seconds_for(
      [&] { run_long(cluster.command(Words{"get", "-r", "tree", copy.path()} + flags)); });
  run_long({"diff", "-r", cluster.files / "tree", copy.path()});
  return seconds;
}

void start_round(Cluster& cluster) {
  cluster.await_health();
  cluster.kill(nodes({1, 2}));
  cluster.await_state(nodes({1, 2}), "down");
  sync();
  cluster.attempt({"repair", "--timeout", "0s"});
}

Json finish_round(const Cluster& cluster) {
  run_long(cluster.command({"wait", "--rounds", "1", "--timeout", "20m"}));
  return cluster.json({"rounds"})[0];
}

void show_ratios(const std::string& title, const BulkTimes& above, const BulkTimes& below) {
  fmt::print(" {}\n", title);
  figure("put", above.put / below.put, "×");
  figure("get", above.get / below.get, "×");
  figure("repair", above.repair / below.repair, "×");
}

void show_daemons_memory(const Cluster& cluster) {
  size_t most = 0;
  for (const std::string& name : cluster.running()) {
    if (name.starts_with("node")) most = std::max(most, cluster.peak_memory(name));
  }
  figure("peak memory, the controller",
         static_cast<double>(cluster.peak_memory("controller")) / MiB, "MiB");
  figure("peak memory, the largest node", static_cast<double>(most) / MiB, "MiB");
}

}  // namespace

std::string make_tree(const Cluster& cluster, size_t objects, size_t object_bytes) {
  for (size_t i = 0; i < objects; ++i)
    spit(cluster.files / fmt::format("tree/{}/{}", i / 1000, i), seeded_bytes(object_bytes, i));
  return cluster.files / "tree";
}

BulkTimes time_mendcast(size_t objects, size_t object_bytes) {
  Cluster cluster;
  const std::string tree = make_tree(cluster, objects, object_bytes);
  const auto bytes = static_cast<double>(objects * object_bytes);
  const auto show = [&](const std::string& what, double seconds) {
    const bool small = object_bytes < MiB;
    figure(
        what, seconds,
        fmt::format("s ({:.0f} {})", small ? objects / seconds : megabytes_a_second(bytes, seconds),
                    small ? "objects/s" : "MB/s"));
    return seconds;
  };
  fmt::print(" Mendcast, {} objects of {}\n", objects, format_bytes(object_bytes));

  BulkTimes times{};
  times.put = show("put -r", seconds_for([&] { run_long(cluster.command({"put", "-r", tree})); }));
  times.get = show("get -r", fetch_tree(cluster));
  start_round(cluster);
  const Json round = finish_round(cluster);
  times.repair = show("repair of two nodes", round["seconds"]);
  figure("its bytes on the wire, by the meter",
         round["wire_bytes"].get<double>() / round["bound_bytes"].get<double>(), "× the bound");
  show("get -r from both newcomers and two others",
       fetch_tree(cluster, from(nodes({3, 4, 12, 13}))));
  figure("status", 1000 * seconds_for([&] { cluster({"status"}); }), "ms");
  show_daemons_memory(cluster);
  return times;
}

void bulk() { time_mendcast(bulk_objects, bulk_object_bytes); }

void against_ceph() {
  const BulkTimes ours = time_mendcast(bulk_objects, bulk_object_bytes);
  show_ratios("Mendcast's speed over Ceph's", time_ceph(), ours);
}

void small_objects() { time_mendcast(small_object_count, small_object_bytes); }

void scale() {
  for (const auto& [objects, object_bytes] :
       {std::pair{bulk_objects, bulk_object_bytes}, {small_object_count, small_object_bytes}}) {
    const BulkTimes few = time_mendcast(objects, object_bytes);
    show_ratios("The time for ten times as many, over the first",
                time_mendcast(10 * objects, object_bytes), few);
  }
}

void memory() {
  Cluster cluster;
  const auto show_command = [&](const std::string& what, const Words& arguments) {
    run_long(Words{"time", "--format=%M", "--output", cluster.files / "peak"} +
             cluster.command(arguments));
    figure("peak memory, " + what, std::stod(slurp(cluster.files / "peak")) / KiB, "MiB");
  };
  output_of({"truncate", "--size=4G", cluster.files / "large"});
  show_command("put of 4 GiB", {"put", cluster.files / "large"});
  start_round(cluster);
  finish_round(cluster);
  show_command("get of it after a round",
               Words{"get", "large", "/dev/null"} + from(nodes({3, 4, 12, 13})));
  show_daemons_memory(cluster);
}

void get_during_round() {
  Cluster cluster({.flags = {"--repair-rate", "100Mbit"}});
  cluster({"put", "-r", make_tree(cluster, bulk_objects, bulk_object_bytes)});
  const double idle = fetch_tree(cluster);
  start_round(cluster);
  const double busy = fetch_tree(cluster);
  if (cluster.health() != "repairing") throw std::runtime_error("the round ended before the get");
  figure("get -r, idle", megabytes_a_second(GiB, idle), "MB/s");
  figure("get -r, during a round at 100 Mbit/s", megabytes_a_second(GiB, busy), "MB/s");
  figure("the share that is left", 100 * idle / busy, "%");
}

}  // namespace mendcast::bench
