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

void put_strategies() {
  for (const std::string rate : {"200mbit", ""}) {
    const double unicast = time_put("unicast", rate);
    print_result("the speed of broadcast relative to unicast",
                 unicast / time_put("broadcast", rate), "×");
  }
}

}  // namespace mendcast::bench
