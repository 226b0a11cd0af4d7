// Measures what a cluster costs while its devices come and go, and while nothing happens.
#include <filesystem>

#include "bench/trials.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/io/wait.h"
#include "tests/radio/churn.h"
#include "tests/support/network.h"

namespace mendcast::bench {
namespace {

// Returns the number that follows `label` in a file under /proc.
double number_after(const std::string& label, const std::string& path) {
  const std::string text = "\n" + slurp(path);
  return std::stod(text.substr(text.find("\n" + label) + label.size() + 1));
}

// Threads that have ended are not counted.
double wake_ups_of(const Process& process) {
  double count = 0;
  for (const auto& task :
       std::filesystem::directory_iterator(fmt::format("/proc/{}/task", process.pid)))
    count += number_after("voluntary_ctxt_switches:", task.path() / "status");
  return count;
}

}  // namespace

void churn() {
  must(log::set_level("error"));
  for (const auto& [permanent_share, departures] : {std::pair{0.1, 600}, {0.02, 2000}}) {
    print_result(
        fmt::format("{:g}% of {} departures are for good", 100 * permanent_share, departures),
        radio::traffic_over_oracle(
            {.devices = 15, .permanent_share = permanent_share, .departures = departures}, 1),
        "× the oracle's traffic");
  }
}

// The period is a whole number of the checks' intervals.
void idle() {
  constexpr Duration period = 4min;
  Cluster cluster({.fail_after = "10m", .bridged = true});
  cluster.put("object", MiB);
  const Process& node = cluster.process("node1");
  const auto read_counters = [&] {
    return std::array{static_cast<double>(network::bytes_sent()),
                      number_after("write_bytes:", fmt::format("/proc/{}/io", node.pid)),
                      wake_ups_of(node), wake_ups_of(cluster.process("controller"))};
  };
  io::pause_for({}, 1min);
  const auto before = read_counters();
  io::pause_for({}, period);
  const auto after = read_counters();
  const auto rate = [&](size_t i) { return (after[i] - before[i]) / to_seconds(period); };
  print_result("traffic of 13 nodes and a controller", rate(0) / 125, "kbit/s");
  print_result("a node's writes, without the file system's journal",
               rate(1) * to_seconds(24h) / 1e6, "MB a day");
  print_result("a node's wake-ups", rate(2), "a second");
  print_result("the controller's wake-ups", rate(3), "a second");
}

}  // namespace mendcast::bench
