#include "common/base/lag_tracker.h"

#include <algorithm>
#include <utility>

#include "common/base/units.h"

namespace mendcast {
namespace {

constexpr Duration first_sample_interval = 2ms;
constexpr Duration last_sample_interval = 100ms;
// A sample that is later than this means that the process was suspended, which is no node's fault.
constexpr Duration max_sample_delay = 50ms;
// Credit fades as the transfer advances, so that it reflects the time for about this much data.
constexpr double credit_window_bytes = 16 * MiB;

}  // namespace

LagTracker::LagTracker(size_t nodes, Duration grace, Duration max_stall, Time now)
    : nodes_(nodes, Node{grace}),
      max_stall_(max_stall),
      sampled_at_(now),
      interval_(first_sample_interval) {}

void LagTracker::credit(Duration busy_time) {
  for (Node& node : nodes_) node.lag -= (straggler_factor - 1) * busy_time;
}

// What remains of an interval in which a node was being charged is not credited.
void LagTracker::advance(uint64_t bytes, Time now) {
  const Duration passed = now - std::exchange(sampled_at_, now);
  if (std::exchange(interval_, first_sample_interval) == first_sample_interval) credit(passed);
  const double kept = credit_window_bytes / (credit_window_bytes + static_cast<double>(bytes));
  for (Node& node : nodes_)
    node.lag = std::max(node.lag, std::min(Duration(), from_seconds(to_seconds(node.lag) * kept)));
}

// Awaited nodes that make progress may be sharing one link, so they share the charge.
Duration LagTracker::record(std::span<const Sample> samples, bool are_others_idle,
                            Duration allowance, Time now) {
  const Duration passed =
      std::min(now - std::exchange(sampled_at_, now), interval_ + max_sample_delay);
  interval_ = std::min(2 * interval_, last_sample_interval);
  if (!are_others_idle) credit(passed);
  int sharers = 0;
  for (size_t i = 0; i < nodes_.size(); ++i)
    sharers += samples[i].is_awaited && has_progressed(i, samples[i]) ? 1 : 0;
  for (size_t i = 0; i < nodes_.size(); ++i) {
    Node& node = nodes_[i];
    const bool has_moved = std::exchange(node.progress, samples[i].progress) != samples[i].progress;
    if (are_others_idle && samples[i].is_awaited) {
      node.lag += has_moved ? passed / sharers : passed;
      node.stall += passed;
    }
    if (has_moved) node.stall = {};
    node.is_straggler = (node.is_straggler && !has_moved) || node.lag > node.grace + allowance ||
                        node.stall > max_stall_ + allowance;
  }
  return passed;
}

void LagTracker::forgive(size_t node) {
  nodes_[node] = {.grace = nodes_[node].grace, .lag = std::min(nodes_[node].lag, Duration())};
}

}  // namespace mendcast
