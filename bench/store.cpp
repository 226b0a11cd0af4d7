// Measures put, get and repair on loopback, with the default code.
#include "bench/trials.h"
#include "common/base/units.h"

namespace mendcast::bench {
namespace {

constexpr size_t small_object_count = 10000;
constexpr size_t small_object_bytes = 4 * KiB;

// Downloads the tree that `make_tree` created and verifies the copy. Returns the seconds that the
// download took.
double fetch_tree(const Cluster& cluster, const Words& flags = {}) {
  const Scratch copy;
  const double seconds = seconds_for(
      [&] { run_long(cluster.command(Words{"get", "-r", "tree", copy.path()} + flags)); });
  run_long({"diff", "-r", cluster.files / "tree", copy.path()});
  return seconds;
}

// Kills two nodes and starts their repair. Round 1 replaces nodes 1 and 2, round 2 replaces nodes 3
// and 4, and so on.
void start_round(Cluster& cluster, int number = 1) {
  const Words victims = nodes({2 * number - 1, 2 * number});
  cluster.await_health();
  cluster.kill(victims);
  cluster.await_state(victims, "down");
  sync();
  cluster.attempt({"repair", "--timeout", "0s"});
}

Json finish_round(const Cluster& cluster, int number = 1) {
  run_long(cluster.command({"wait", "--rounds", std::to_string(number), "--timeout", "20m"}));
  return cluster.json({"rounds"})[number - 1];
}

double time_cold_round(Cluster& cluster, int number) {
  const Words survivors = nodes({5, 6, 7, 8, 9, 10, 11, 12, 13});
  for (const std::string& name : survivors) drop_cached(cluster.data(name));
  const uint64_t before = cluster.bytes_read_from_disks(survivors);
  start_round(cluster, number);
  const Json round = finish_round(cluster, number);
  print_result("repair, cold", round["seconds"], "s");
  print_result(
      "disk reads per stored byte, as counted by the kernel",
      (cluster.bytes_read_from_disks(survivors) - before) / round["data_bytes"].get<double>(),
      "bytes");
  return round["seconds"];
}

// Measures the raw write speed of the disk. Direct I/O keeps the processor's share of the time
// negligible.
void time_disk(const Cluster& cluster, size_t bytes) {
  print_result(
      "raw disk write of the size of the new shards", seconds_for([&] {
        output_of({"dd", "if=/dev/zero", "of=" + cluster.files / "zeros", "bs=16M",
                   fmt::format("count={}", bytes / (16 * MiB)), "oflag=direct", "conv=fsync"});
      }),
      "s");
}

void show_ratios(const std::string& title, const BulkTimes& above, const BulkTimes& below) {
  fmt::print(" {}\n", title);
  print_result("put", above.put / below.put, "×");
  print_result("get", above.get / below.get, "×");
  print_result("repair", above.repair / below.repair, "×");
  if (below.cold_repair == 0) return;
  print_result("repair, cold", above.cold_repair / below.cold_repair, "×");
  print_result("repair on the shared medium", above.shared_repair / below.shared_repair, "×");
}

void show_daemons_memory(const Cluster& cluster) {
  size_t peak = 0;
  for (const std::string& name : cluster.running()) {
    if (name.starts_with("node")) peak = std::max(peak, cluster.peak_memory(name));
  }
  print_result("peak memory, the controller",
               static_cast<double>(cluster.peak_memory("controller")) / MiB, "MiB");
  print_result("peak memory, the largest node", static_cast<double>(peak) / MiB, "MiB");
}

BulkTimes time_mendcast(Cluster& cluster, size_t objects, size_t object_bytes) {
  const std::string tree = make_tree(cluster, objects, object_bytes);
  const auto bytes = static_cast<double>(objects * object_bytes);
  const auto show = [&](const std::string& what, double seconds) {
    const bool small = object_bytes < MiB;
    print_result(what, seconds,
                 fmt::format("s ({:.0f} {})",
                             small ? objects / seconds : megabytes_per_second(bytes, seconds),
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
  print_result("repair traffic, as counted by Mendcast",
               round["wire_bytes"].get<double>() / round["bound_bytes"].get<double>(),
               "× the bound");
  show("get -r from both newcomers and two others",
       fetch_tree(cluster, from(nodes({3, 4, 12, 13}))));
  print_result("status", 1000 * seconds_for([&] { cluster({"status"}); }), "ms");
  show_daemons_memory(cluster);
  return times;
}

BulkTimes time_mendcast(size_t objects, size_t object_bytes) {
  Cluster cluster;
  return time_mendcast(cluster, objects, object_bytes);
}

BulkTimes time_bulk() {
  Cluster cluster;
  BulkTimes times = time_mendcast(cluster, bulk_objects, bulk_object_bytes);
  cluster.add(4);
  times.cold_repair = time_cold_round(cluster, 2);
  time_disk(cluster, bulk_objects * bulk_object_bytes / 2);
  times.shared_repair = on_a_shared_medium([&] {
    start_round(cluster, 3);
    return finish_round(cluster, 3)["seconds"].get<double>();
  });
  print_result("repair on the shared medium", times.shared_repair, "s");
  fetch_tree(cluster, from(nodes({14, 15, 16, 17})));
  return times;
}

}  // namespace

std::string make_tree(const Cluster& cluster, size_t objects, size_t object_bytes) {
  for (size_t i = 0; i < objects; ++i)
    spit(cluster.files / fmt::format("tree/{}/{}", i / 1000, i), seeded_bytes(object_bytes, i));
  return cluster.files / "tree";
}

void bulk() { time_bulk(); }

void against_ceph() {
  const BulkTimes ours = time_bulk();
  show_ratios("Mendcast's speed relative to Ceph's", time_ceph(), ours);
}

void small_objects() { time_mendcast(small_object_count, small_object_bytes); }

void scale() {
  for (const auto& [objects, object_bytes] :
       {std::pair{bulk_objects, bulk_object_bytes}, {small_object_count, small_object_bytes}}) {
    const BulkTimes few = time_mendcast(objects, object_bytes);
    show_ratios("The time for ten times as many objects, relative to the first run",
                time_mendcast(10 * objects, object_bytes), few);
  }
}

void memory() {
  Cluster cluster;
  const auto show_command = [&](const std::string& what, const Words& arguments) {
    run_long(Words{"time", "--format=%M", "--output", cluster.files / "peak"} +
             cluster.command(arguments));
    print_result("peak memory, " + what, std::stod(slurp(cluster.files / "peak")) / KiB, "MiB");
  };
  output_of({"truncate", "--size=4G", cluster.files / "large"});
  show_command("put of 4 GiB", {"put", cluster.files / "large"});
  start_round(cluster);
  finish_round(cluster);
  show_command("get of 4 GiB after a round",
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
  print_result("get -r, idle", megabytes_per_second(GiB, idle), "MB/s");
  print_result("get -r, during a round at 100 Mbit/s", megabytes_per_second(GiB, busy), "MB/s");
  print_result("speed during the round, relative to idle", 100 * idle / busy, "%");
}

}  // namespace mendcast::bench
