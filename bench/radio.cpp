// Measures repair rounds of real daemons on an emulated radio medium, beside the simulation's
// figures for the same medium.
#include "bench/trials.h"
#include "common/base/log.h"
#include "common/base/text.h"
#include "common/base/units.h"
#include "common/io/wait.h"
#include "tests/radio/emulator.h"
#include "tests/radio/simulation.h"

namespace mendcast::bench {
namespace {

constexpr Duration fade_period = 20s;
constexpr Duration fade_time = 5s;
constexpr int most_fades = 30;
constexpr int simulated_runs = 5;
constexpr double agreement = 0.15;

struct RadioTrial {
  std::string name;
  radio::Conditions conditions;
  size_t mebibytes;
  int runs = 3;
  bool has_fades =
      false;  // In every `fade_period`, another helper is out of range for `fade_time`.
};

struct Figures {
  double cost = 0;  // All bytes on the medium, as a multiple of the bound.
  double seconds = 0;
  double utilization = 0;
  int nodes_called_unhealthy = 0;
};

Figures run_real(const RadioTrial& trial, int seed) {
  Cluster cluster({.fail_after = "10m", .bridged = true});
  for (size_t object = 0; object < trial.mebibytes; ++object)
    cluster.put(std::to_string(object), MiB);
  cluster.await_health();
  Figures figures;
  {
    radio::Emulator emulator(cluster, trial.conditions, seed);
    const auto carried = [&] {
      return emulator.with_medium([](radio::Medium& medium) { return medium.carried_bytes(); });
    };
    cluster.kill(nodes({1, 2}));
    cluster.await_state(nodes({1, 2}), "down");
    const std::jthread fades([&](std::stop_token stop) {
      for (int fade = 0;
           trial.has_fades && fade < most_fades && io::pause_for(stop, fade_period - fade_time);
           ++fade) {
        emulator.with_medium([&](radio::Medium& medium) { medium.out_of_range = {3 + fade % 9}; });
        io::pause_for(stop, fade_time);
        emulator.with_medium([](radio::Medium& medium) { medium.out_of_range = {}; });
      }
    });
    const uint64_t before = carried();
    const Time began = Clock::now();
    cluster.attempt({"repair", "--timeout", "0s"});
    eventually(
        "the round is done",
        [&] { return cluster.log("controller").find("round 1 is done") != std::string::npos; },
        15min);
    const auto bytes = static_cast<double>(carried() - before);
    figures.seconds = to_seconds(Clock::now() - began);
    figures.cost = bytes / (static_cast<double>(trial.mebibytes * MiB) * 18 / 28);
    figures.utilization = 8 * bytes / figures.seconds / trial.conditions.bits_per_second;
  }
  for (const std::string& line : split(cluster.log("controller"), '\n'))
    figures.nodes_called_unhealthy += line.find("is unhealthy") != std::string::npos ? 1 : 0;
  cluster.wrappers.erase("mendcast");
  cluster.await_health(1);
  cluster.expect_intact(from(nodes({3, 4, 12, 13})));
  return figures;
}

Figures simulate(const RadioTrial& trial) {
  Figures mean;
  for (int seed = 0; seed < simulated_runs; ++seed) {
    radio::Simulation simulation(
        {.object_sizes = std::vector(trial.mebibytes, MiB), .conditions = trial.conditions}, seed);
    simulation.replace({0, 1});
    for (int fade = 0; trial.has_fades && fade < most_fades; ++fade)
      simulation.after((fade + 1) * fade_period - fade_time,
                       [&, fade] { simulation.fade(2 + fade % 9, fade_time); });
    if (!simulation.heals_within(15min)) throw std::runtime_error("a simulated round did not end");
    mean.cost += simulation.cost() / simulated_runs;
    mean.seconds += simulation.seconds() / simulated_runs;
  }
  return mean;
}

void run_trial(const RadioTrial& trial) {
  fmt::print("  {}, {} MiB, {}\n", trial.name, trial.mebibytes, counted(trial.runs, "run"));
  Figures mean;
  double worst_cost = 0;
  for (int seed = 0; seed < trial.runs; ++seed) {
    const Figures one = run_real(trial, seed);
    mean = {mean.cost + one.cost / trial.runs, mean.seconds + one.seconds / trial.runs,
            mean.utilization + one.utilization / trial.runs,
            mean.nodes_called_unhealthy + one.nodes_called_unhealthy};
    worst_cost = std::max(worst_cost, one.cost);
  }
  const Figures simulated = simulate(trial);
  print_result(
      "  bytes on the medium", mean.cost,
      fmt::format("× the bound; {:.2f} at worst; {:.2f} simulated", worst_cost, simulated.cost));
  print_result("  time", mean.seconds, fmt::format("s; {:.0f} simulated", simulated.seconds));
  if (trial.conditions.bits_per_second > 0)
    print_result("  share of the medium in use", 100 * mean.utilization, "%");
  if (mean.nodes_called_unhealthy > 0)
    print_result("  nodes called unhealthy", mean.nodes_called_unhealthy, "");
  EXPECT_NEAR(simulated.cost / mean.cost, 1, agreement) << "the simulation disagrees";
}

}  // namespace

// MENDCAST_RADIO_TRIAL selects the trials whose names contain it.
void repair_by_radio() {
  must(log::set_level("error"));
  const char* wanted = std::getenv("MENDCAST_RADIO_TRIAL");
  for (const RadioTrial& trial : std::vector<RadioTrial>{
           {"clean, 2 Mbit/s", {2e6}, 20, 10},
           {"clean, 5 Mbit/s", {5e6}, 50, 10},
           {"2 Mbit/s, a helper out of range for 5 s in every 20", {2e6}, 20, 3, true},
           {"75 ms, 20% lost", {.delay = 75ms, .loss = 0.2}, 16},
           {"50 ms, 30% lost", {.delay = 50ms, .loss = 0.3}, 16},
           {"half of multicast lost", {.multicast_loss = 0.5}, 16},
           {"2 Mbit/s, 150 ms, 10% lost",
            {.bits_per_second = 2e6, .delay = 150ms, .loss = 0.1},
            20},
           {"1 Mbit/s, 150 ms, 20% lost",
            {.bits_per_second = 1e6, .delay = 150ms, .loss = 0.2},
            10}}) {
    if (wanted == nullptr || trial.name.find(wanted) != std::string::npos) run_trial(trial);
  }
}

}  // namespace mendcast::bench
