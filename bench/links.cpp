// Measures repair rounds and puts when a slow link is the bottleneck.
#include "bench/trials.h"
#include "tests/support/network.h"

namespace mendcast::bench {
namespace {

void round_across_one_link() {
  Cluster cluster({.bridged = true});
  cluster.put("object", 256 * MiB);
  shell(R"(
    ip link add bridge1 type bridge mcast_snooping 0
    ip link add near type veth peer name far
    ip link set near master bridge0 up
    ip link set far master bridge1 up
    ip link set bridge1 up
    for port in port12 port13; do ip link set $port master bridge1; done
    for end in near far; do tc qdisc add dev $end root tbf rate 100mbit burst 64kb latency 30ms; done)");
  const uint64_t sent = cluster.bytes_to_replace(nodes({1, 2}));
  const Json round = cluster.json({"rounds"})[0];
  print_result("coded payload across 100 Mbit/s",
               round["payload_bytes"].get<double>() * 8 / 1e6 / round["seconds"].get<double>(),
               "% of the link");
  print_result("bytes sent, as counted by the kernel",
               static_cast<double>(sent) / round["bound_bytes"].get<double>(), "× the bound");
  shell("ip link del near; ip link del bridge1");
}

void round_with_a_slow_helper() {
  Cluster cluster({.bridged = true});
  cluster.put("object", 64 * MiB);
  network::throttle(6, "2mbit");
  cluster.replace(nodes({1, 2}));
  const Json round = cluster.json({"rounds"})[0];
  print_result("a round of 64 MiB with one helper at 2 Mbit/s", round["seconds"], "s");
  print_result("packets sent per stripe in that round",
               round["payload_bytes"].get<double>() * 28 / round["data_bytes"].get<double>(), "");
}

// Returns the seconds to repair two of 24 disks, each behind a link of 100 Mbit/s. With disjoint
// groups, two more disks are the spares.
double time_two_disks(const std::string& slot_size, const Words& victims) {
  const bool is_shared = slot_size != "off";
  Cluster cluster({.code = "n=12,k=8,d=10,r=2",
                   .spares = is_shared ? 12 : 14,
                   .flags = {"--slot-size", slot_size},
                   .bridged = true});
  if (!is_shared) cluster({"group", "add"});
  for (int i = 0; i < 128; ++i) cluster.put(fmt::format("object{}", i), 16 * MiB);
  cluster.await_health();
  // A switch that snoops IGMP sends a group's datagrams only to its newcomers.
  shell(
      "ip link set bridge0 type bridge mcast_snooping 1 mcast_querier 1 "
      "mcast_query_response_interval 10 mcast_startup_query_interval 10");
  for (int node = 1; node <= (is_shared ? 24 : 26); ++node) network::throttle(node, "100mbit");
  cluster.kill(victims);
  cluster.await_state(victims, "down");
  const double seconds = seconds_for([&] { run_long(cluster.command({"repair"})); });
  cluster.expect_intact();
  return seconds;
}

// Returns the seconds that one put takes. `rate` limits the writer's link, unless it is empty.
double time_put(const std::string& strategy, const std::string& rate) {
  const size_t bytes = 256 * MiB;
  Cluster cluster({.flags = {"--put-strategy", strategy}, .bridged = true});
  network::add_host("writer", 200);
  const Words on_writer = network::on_host("writer");
  if (!rate.empty())
    output_of(on_writer + Words{"tc", "qdisc", "add", "dev", "eth0", "root", "tbf", "rate", rate,
                                "burst", "64kb", "latency", "30ms"});
  spit(cluster.files / "object", cluster.objects["object"] = seeded_bytes(bytes, 1));
  const uint64_t before = network::bytes_sent();
  const double seconds = seconds_for(
      [&] { output_of(on_writer + cluster.command({"put", cluster.files / "object"}), 5min); });
  const auto sent = static_cast<double>(network::bytes_sent() - before);
  print_result(
      fmt::format("put by {}, {}", strategy, rate.empty() ? "no limit" : "through " + rate),
      megabytes_per_second(bytes, seconds),
      fmt::format("MB/s, {:.3f} bytes sent per object byte", sent / bytes));
  if (cluster.json({"status"})["rebuild_bytes"]["fill_in"] > 0 || cluster.health() != "healthy")
    throw std::runtime_error("the put left a node behind");
  cluster.expect_intact(from(nodes({8, 9, 10, 11})));
  return seconds;
}

}  // namespace

void slow_links() {
  round_across_one_link();
  round_with_a_slow_helper();
}

void parallel_repair() {
  const double shared = time_two_disks("8MiB", nodes({1, 2}));
  print_result("two of 24 disks, with 16 slots each", shared, "s");
  for (const auto& [where, victims] :
       {std::pair("one group", nodes({1, 2})), {"two groups", nodes({1, 13})}}) {
    const double disjoint = time_two_disks("off", victims);
    print_result(fmt::format("the same with one slot each, in {}", where), disjoint, "s");
    print_result("the time with slots, relative to that", shared / disjoint, "×");
  }
}

void put_strategies() {
  for (const std::string rate : {"200mbit", ""}) {
    const double unicast = time_put("unicast", rate);
    print_result("the speed of broadcast relative to unicast",
                 unicast / time_put("broadcast", rate), "×");
  }
}

}  // namespace mendcast::bench
