#include "common/planner/churn.h"

#include <algorithm>
#include <cmath>

#include "common/base/error.h"
#include "common/base/units.h"
#include "common/planner/planner.h"
#include "common/planner/returns.h"

namespace mendcast {
namespace {

// Times are in days.
class ChurningGroup {
 public:
  ChurningGroup(const Code& code, const ChurnModel& model, ChurnPolicy policy, uint64_t seed)
      : code_(code),
        model_(model),
        policy_(policy),
        events_(seed),
        random_(seed + 1),
        devices_(model.devices) {}

  Result<ChurnTraffic> run() {
    generator_ = TRY(draw_generator(code_, random_));
    for (int slot = 0; slot < code_.n; ++slot) {
      holders_.push_back(slot);
      devices_[slot].rows = generator_[slot];
    }
    for (Device& device : devices_) device.next_event = draw_time(mean_presence());
    for (int departures = 0; departures < model_.departures;) {
      const auto device = std::ranges::min_element(devices_, {}, &Device::next_event);
      now_ = device->next_event;
      departures += device->is_present ? 1 : 0;
      const auto number = static_cast<int>(device - devices_.begin());
      device->is_present ? depart(number) : arrive(number);
      if (policy_ == ChurnPolicy::keep) reinstate();
      TRY(repair());
    }
    return traffic_;
  }

 private:
  struct Device {
    bool is_present = true;
    double next_event = 0;
    std::optional<Matrix> rows;  // The slot generation that it has shards of.
    double current_at = 0;       // When it last had all of them.
  };
  static constexpr int nobody = -1;

  double mean_absence() const { return to_seconds(model_.mean_absence) / to_seconds(24h); }
  double mean_presence() const {
    return mean_absence() * (1 - model_.absent_share) / model_.absent_share;
  }
  double draw_share() { return static_cast<double>(events_() >> 11) / (uint64_t{1} << 53); }
  double draw_time(double mean) { return now_ - mean * std::log1p(-draw_share()); }
  bool holds_slot(int device) const { return std::ranges::count(holders_, device) > 0; }
  bool is_missing(int slot) const {
    return holders_[slot] == nobody || !devices_[holders_[slot]].is_present;
  }
  double missing_share(const Device& device) const {
    return -std::expm1(-model_.daily_writes * (now_ - device.current_at));
  }

  void depart(int number) {
    Device& device = devices_[number];
    device.is_present = false;
    device.next_event = draw_time(mean_absence());
    if (holds_slot(number)) device.current_at = now_;
    if (draw_share() >= model_.permanent_share) return;
    device.rows.reset();
    std::ranges::replace(holders_, number, nobody);
  }

  void arrive(int number) {
    Device& device = devices_[number];
    device.is_present = true;
    device.next_event = draw_time(mean_presence());
    if (holds_slot(number)) traffic_.backfill_traffic += missing_share(device);
  }

  // Returns the devices without a slot, those with the most recent shards first.
  std::vector<int> spares() const {
    std::vector<int> all;
    for (int number = 0; number < model_.devices; ++number) {
      if (!holds_slot(number)) all.push_back(number);
    }
    std::ranges::stable_sort(all, std::greater(), [&](int number) {
      return devices_[number].rows ? devices_[number].current_at : -1;
    });
    return all;
  }

  void reinstate() {
    for (const int number : spares()) {
      const Device& device = devices_[number];
      if (!device.is_present || !device.rows || !is_worth_reinstating(code_, missing_share(device)))
        continue;
      for (int slot = 0; slot < code_.n && !holds_slot(number); ++slot) {
        if (!is_missing(slot) || !fits_slot(code_, generator_, slot, *device.rows)) continue;
        holders_[slot] = number;
        generator_[slot] = *device.rows;
        ++traffic_.reinstatements;
        traffic_.backfill_traffic += missing_share(device);
      }
    }
  }

  Result<> repair() {
    std::vector<int> lost, helpers, newcomers = spares();
    for (int slot = 0; slot < code_.n; ++slot) {
      if (!is_missing(slot)) helpers.push_back(slot);
      if (policy_ == ChurnPolicy::oracle ? holders_[slot] == nobody : is_missing(slot))
        lost.push_back(slot);
    }
    std::erase_if(newcomers, [&](int number) { return !devices_[number].is_present; });
    std::ranges::reverse(newcomers);
    lost.resize(std::min(lost.size(), newcomers.size()));
    if (std::ssize(lost) < code_.r || std::ssize(helpers) < code_.k) return {};
    const auto cost =
        repair_cost(code_, static_cast<int>(lost.size()), static_cast<int>(helpers.size()));
    ++traffic_.rounds;
    traffic_.round_traffic +=
        static_cast<double>(cost.value_or(RepairCost()).total()) / code_.capacity();
    for (size_t i = 0; i < lost.size(); ++i) {
      holders_[lost[i]] = newcomers[i];
      devices_[newcomers[i]].rows.reset();
    }
    if (policy_ != ChurnPolicy::keep) return {};
    std::vector<Matrix> former;
    for (const int number : spares()) {
      if (const std::optional<Matrix>& rows = devices_[number].rows) former.push_back(*rows);
    }
    const Repair repair = TRY(
        plan_repair(code_, Strategy::broadcast, generator_, lost, helpers, random_, {}, former));
    for (size_t i = 0; i < lost.size(); ++i)
      devices_[newcomers[i]].rows = generator_[lost[i]] = repair.new_rows[i];
    return {};
  }

  const Code code_;
  const ChurnModel model_;
  const ChurnPolicy policy_;
  Random events_, random_;
  std::vector<Device> devices_;
  std::vector<int> holders_;  // The device in each slot, or `nobody`.
  Generator generator_;
  double now_ = 0;
  ChurnTraffic traffic_;
};

}  // namespace

Result<ChurnTraffic> simulate_churn(const Code& code, const ChurnModel& model, ChurnPolicy policy,
                                    uint64_t seed) {
  if (model.devices < code.n + code.r) {
    return fail(ErrorKind::invalid,
                "{} devices are too few; this code needs {}, and {} spares for a round",
                model.devices, code.n, code.r);
  }
  return ChurningGroup(code, model, policy, seed).run();
}

}  // namespace mendcast
