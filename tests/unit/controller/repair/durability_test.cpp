// Compares the durability formula of `mendcast plan` with a simulated group whose rounds are
// started by the controller's real policy.
#include "common/theory/durability.h"

#include <algorithm>
#include <random>

#include "common/base/units.h"
#include "tests/unit/controller/repair/world.h"

namespace mendcast::controller {
namespace {

// Simulates a group whose nodes fail at random. Times are in seconds. A round is never interrupted,
// and its newcomers hold no data until it ends.
class AgingGroup {
 public:
  AgingGroup(const std::string& code, const FailureModel& model)
      : world_(limits::max_slots, code),
        code_(world_.group().code),
        model_(model),
        dies_at_(code_.n) {
    world_.settings.fail_after = 1ms;
    world_.settings.deadline = model.deadline;
    for (int slot = 0; slot < code_.n; ++slot) replace_node(slot);
  }

  Durability run_until(int losses) {
    for (int lost = 0; lost < losses;) {
      std::vector<int> newcomers = decide_now();
      if (newcomers.empty()) {
        now_ = next_event();
        continue;
      }
      for (const int slot : newcomers) replace_node(slot);
      const double sent = round_bytes(code_, model_, std::ssize(newcomers));
      bytes_ += sent;
      now_ += sent / model_.bytes_per_second;
      int intact = 0;
      for (int slot = 0; slot < code_.n; ++slot)
        intact += dies_at_[slot] > now_ && std::ranges::count(newcomers, slot) == 0 ? 1 : 0;
      if (intact >= code_.k) continue;
      ++lost;
      for (int slot = 0; slot < code_.n; ++slot) replace_node(slot);
    }
    const double years = now_ / to_seconds(year);
    return {losses / years, bytes_ / years};
  }

 private:
  void replace_node(int slot) {
    dies_at_[slot] =
        now_ + std::exponential_distribution(model_.failures_per_year / to_seconds(year))(random_);
  }

  std::vector<int> decide_now() {
    for (int slot = 0; slot < code_.n; ++slot) {
      if (dies_at_[slot] <= now_) world_.silence(slot, from_seconds(now_ - dies_at_[slot]));
      if (dies_at_[slot] > now_)
        world_.members.edit()[std::to_string(slot)].liveness = Liveness::up;
    }
    return world_.decision().replace;
  }

  // Returns the time one second after the next failure or repair deadline.
  double next_event() const {
    double next = INFINITY;
    for (const double death : dies_at_) {
      const double deadline = model_.deadline ? death + to_seconds(*model_.deadline) : INFINITY;
      next = std::min(next, death + 1 > now_ ? death : deadline);
    }
    return std::max(next, now_) + 1;
  }

  World world_;
  const Code code_;
  const FailureModel model_;
  std::mt19937_64 random_{1};
  std::vector<double> dies_at_;
  double now_ = 0;
  double bytes_ = 0;
};

// Simulating 400 losses gives a standard error of 5%.
TEST(Durability, FormulaAgreesWithASimulationOfTheRepairPolicy) {
  const std::optional<Duration> off;
  for (const auto& [code, rate, deadline] :
       std::vector<std::tuple<std::string, double, std::optional<Duration>>>{
           {"n=6,k=3,d=4,r=2", 15, off},
           {"n=6,k=3,d=4,r=2", 15, 48h},
           {"n=6,k=3,d=4,r=2", 20, 0s},
           {"n=12,k=8,d=9,r=3", 4, 240h},
           {"n=11,k=4,d=9,r=2", 40, 24h}}) {
    const FailureModel model{.failures_per_year = rate, .deadline = deadline};
    const Durability computed = compute_durability(must(parse_code(code)), model);
    const Durability seen = AgingGroup(code, model).run_until(400);
    fmt::print("{} at {} a year: losses {:.3g} computed and {:.3g} seen; bytes {:.3g} and {:.3g}\n",
               code, rate, computed.losses_per_year, seen.losses_per_year,
               computed.repair_bytes_per_year, seen.repair_bytes_per_year);
    EXPECT_NEAR(seen.losses_per_year / computed.losses_per_year, 1, 0.15);
    EXPECT_NEAR(seen.repair_bytes_per_year / computed.repair_bytes_per_year, 1, 0.03);
  }
}

// With k = n-1, data is lost if any other node fails during the round.
TEST(Durability, TinyProbabilitiesKeepTheirPrecision) {
  const Code code = must(parse_code("n=3,k=2,d=2,r=1"));
  const FailureModel model{.failures_per_year = 1e-12};
  const double round_years = 2 * model.disk_bytes / model.bytes_per_second / to_seconds(year);
  EXPECT_NEAR(compute_durability(code, model).yearly_loss() / (3e-12 * 2e-12 * round_years), 1,
              1e-6);
}

}  // namespace
}  // namespace mendcast::controller
