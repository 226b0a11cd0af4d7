#include "tests/radio/churn.h"

#include <cmath>

#include "common/base/units.h"
#include "tests/radio/simulation.h"

namespace mendcast::radio {
namespace {

constexpr Duration fail_after = 3s;
// Every absence is long enough for the node to count as failed.
constexpr Duration min_absence = 8s;
constexpr Duration mean_absence = 30s;
constexpr size_t object_bytes = size_t{28} * 2 * KiB;

}  // namespace

// Exactly the model's share of departures is for good, so that a short run gives a steady figure.
double traffic_over_oracle(const ChurnModel& model, uint64_t seed) {
  const Code code = must(parse_code(default_code));
  const auto losses = static_cast<int>(std::lround(model.departures * model.permanent_share));
  Scenario scenario{.spares = model.devices - code.n + losses, .object_sizes = {object_bytes}};
  scenario.settings = {.fail_after = fail_after, .deadline = std::nullopt};
  Simulation simulation(scenario, seed);
  std::vector<int> present;
  for (int node = 0; node < model.devices + losses; ++node)
    node < model.devices ? present.push_back(node) : simulation.kill(node);

  Random random(seed);
  const auto draw_time = [&](Duration mean) {
    return from_seconds(-to_seconds(mean) *
                        std::log1p(-static_cast<double>(random() >> 11) / (uint64_t{1} << 53)));
  };
  std::vector<int> is_for_good(model.departures);
  std::fill_n(is_for_good.begin(), losses, 1);
  std::ranges::shuffle(is_for_good, random);
  int next_device = model.devices, lost_slots = 0;
  const auto is_quiet = [&] {
    return std::ssize(present) == model.devices && !simulation.activity().round;
  };
  // The catalog keeps only recent rounds, so they are read at every loss.
  std::map<uint64_t, uint64_t> bytes_by_round;
  const auto read_rounds = [&] {
    for (const pb::Round& round : simulation.rounds())
      bytes_by_round[round.number()] = round.payload_bytes();
  };
  for (const int is_lost : is_for_good) {
    if (is_lost != 0) read_rounds();
    // Departures have no memory, so the time in which nothing can happen is skipped.
    const Duration gap =
        draw_time(from_seconds(to_seconds(mean_absence) / model.absent_share / model.devices));
    const Time began = simulation.now();
    std::optional<Time> quiet_since;
    simulation.run_until(
        [&] {
          quiet_since = is_quiet() ? quiet_since.value_or(simulation.now()) : std::optional<Time>();
          return simulation.now() > std::min(began + gap, quiet_since.value_or(began + gap) +
                                                              2 * controller::rejoin_time);
        },
        gap);
    std::swap(present[random() % present.size()], present.back());
    const int node = present.back();
    present.pop_back();
    lost_slots += is_lost != 0 && simulation.holds_slot(node) ? 1 : 0;
    simulation.kill(node);
    simulation.after(min_absence + draw_time(mean_absence - min_absence),
                     [&, back = is_lost != 0 ? next_device++ : node] {
                       simulation.start(back);
                       present.push_back(back);
                     });
  }
  simulation.run_until(is_quiet, 1h);
  read_rounds();
  double sent = 0;
  for (const auto& [number, bytes] : bytes_by_round) sent += static_cast<double>(bytes);
  simulation.replace({});
  if (!simulation.heals_within(10min)) throw std::runtime_error("the group did not heal");
  return sent / (static_cast<double>(object_bytes) * lost_slots * code.d * code.beta / code.r /
                 code.capacity());
}

}  // namespace mendcast::radio
