// Measures the overhead of standby controllers, and the time that a failover takes.
#include <algorithm>
#include <csignal>

#include "bench/trials.h"
#include "mendcast/client.h"
#include "tests/support/network.h"

namespace mendcast::bench {
namespace {

constexpr size_t put_bytes = 4 * KiB;

void put_one(Client& client, const std::string& name) {
  bool is_supplied = false;
  must(client.put(name, [&](std::span<std::byte> buffer) -> Result<size_t> {
    std::ranges::fill(buffer, std::byte{1});
    return std::exchange(is_supplied, true) ? 0 : std::min(buffer.size(), put_bytes);
  }));
}

void show_failovers(Cluster& cluster) {
  fmt::print(" From the loss of the leader until a put is acknowledged, with {} objects\n",
             cluster.json({"status"})["objects"].get<size_t>());
  Client client = must(Client::connect(cluster.controller_list(), cluster.files / "key"));
  for (const std::string loss : {"killed", "frozen", "cut off"}) {
    double longest = 0;
    for (int trial = 0; trial < 3; ++trial) {
      const std::string leader = cluster.await_leader();
      put_one(client, "probe");
      longest = std::max(longest, seconds_for([&] {
                           if (loss == "killed") cluster.kill({leader});
                           if (loss == "frozen") cluster.signal({leader}, SIGSTOP);
                           if (loss == "cut off") network::filter_input(leader, "drop");
                           put_one(client, "probe");
                         }));
      cluster.kill({leader});
      network::filter_input(leader, "");
      cluster.start({leader});
    }
    print_result(loss + ", the longest of three", longest, "s");
  }
}

}  // namespace

void cost_of_etcd() {
  constexpr int single_puts = 500;
  constexpr size_t batched_puts = 5000;
  for (const int members : {0, 3}) {
    Cluster cluster({.controllers = std::max(members, 1), .etcd_members = members});
    fmt::print(" Objects of 4 KiB, {}\n",
               members > 0 ? "three controllers and three etcd members" : "one controller");
    Client client = must(Client::connect(cluster.controller_list(), cluster.files / "key"));
    const double one_by_one = seconds_for([&] {
      for (int i = 0; i < single_puts; ++i) put_one(client, std::to_string(i));
    });
    print_result("sequential puts", 1000 * one_by_one / single_puts, "ms each");
    const std::string tree = make_tree(cluster, batched_puts, put_bytes);
    print_result("put -r", batched_puts / seconds_for([&] { cluster({"put", "-r", tree}); }),
                 "a second");
  }
}

void failover() {
  Cluster cluster({.code = small_code, .bridged = true, .controllers = 3, .etcd_members = 3});
  for (const size_t objects : {10, 100000}) {
    output_of(cluster.command({"put", "-r", make_tree(cluster, objects, 100)}), 30min);
    show_failovers(cluster);
  }
}

}  // namespace mendcast::bench
