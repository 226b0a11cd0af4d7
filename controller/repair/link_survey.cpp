#include "controller/repair/link_survey.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

// A probe burst is a small fraction of the share that a helper will send in the round. If the round
// is large enough to justify the cost, the burst is made long enough to exceed a traffic shaper's
// burst allowance.
constexpr size_t short_bursts_in_a_share = 256;
constexpr size_t meaningful_burst_bytes = 28 * KiB;
constexpr size_t meaningful_bursts_in_a_share = 64;
constexpr size_t long_bursts_in_a_share = 16;
constexpr size_t min_burst_bytes = 4 * KiB;

constexpr double slow_share = 0.5;
constexpr int max_retries = 3;
constexpr Duration retry_time = 1s;

}  // namespace

// Long bursts cost more but measure a slow helper accurately. They are sent only if the short
// bursts, or the selection's speeds, suggest that some helper is slow.
Result<Speeds> LinkSurvey::measure(bool by_multicast) {
  const uint64_t share = group_.bytes() / group_.code.capacity() * selection_.bound.packets;
  const size_t short_burst =
      std::clamp<size_t>(share / short_bursts_in_a_share,
                         std::min(meaningful_burst_bytes, share / meaningful_bursts_in_a_share),
                         limits::max_burst_bytes);
  const size_t long_burst = std::min(share / long_bursts_in_a_share, limits::max_burst_bytes);

  Speeds speeds = selection_.speeds;
  TRY(compare(short_burst < min_burst_bytes ? 0 : short_burst, by_multicast, speeds));
  const auto is_slow = [](double speed) { return speed > 0 && speed < 1; };
  if (long_burst > short_burst &&
      (std::ranges::any_of(speeds, is_slow) || std::ranges::any_of(selection_.speeds, is_slow)))
    TRY(compare(long_burst, by_multicast, speeds));
  return speeds;
}

// Has all helpers send at once, as they will in the round, and takes the k-th fastest rate as the
// baseline. Helpers far below it are measured again, so that one lost datagram or a brief pause
// does not make a helper look slow.
Result<> LinkSurvey::compare(size_t burst_bytes, bool by_multicast, Speeds& speeds) {
  const Time began = Clock::now();
  std::vector<size_t> helpers;
  for (size_t helper = 0; helper < speeds.size(); ++helper) {
    if (speeds[helper] > 0) helpers.push_back(helper);
  }
  std::vector<double> rates(speeds.size());
  TRY(send_bursts(helpers, burst_bytes, by_multicast, rates));
  std::vector<double> ranked = rates;
  std::ranges::sort(ranked, std::greater());
  const double baseline = ranked[group_.code.k - 1];
  if (baseline == 0 || ranked[helpers.size() / 2] == 0) return {};

  const auto is_fast_enough = [&](size_t helper) { return rates[helper] >= slow_share * baseline; };
  for (const size_t helper : helpers) speeds[helper] = 1;
  std::erase_if(helpers, is_fast_enough);
  for (int retry = 0; retry < max_retries && !helpers.empty() && Clock::now() < began + retry_time;
       ++retry) {
    TRY(send_bursts(helpers, burst_bytes, by_multicast, rates));
    std::erase_if(helpers, is_fast_enough);
  }
  for (const size_t helper : helpers) speeds[helper] = rates[helper] / baseline;
  return {};
}

Result<> LinkSurvey::send_bursts(const std::vector<size_t>& helpers, size_t bytes,
                                 bool by_multicast, std::vector<double>& best_rates) {
  const auto node_of = [&](size_t helper) {
    return group_.current(selection_.helpers[helper]).node;
  };
  Probe probe{Probe::Kind::bandwidth, {}, bytes};
  for (const size_t helper : helpers) {
    Stream& stream = probe.streams.emplace_back();
    stream.sender = node_of(helper);
    for (const ShardLocation& target : selection_.targets) stream.receivers.push_back(target.node);
  }
  if (!by_multicast) probe.streams = as_unicast(probe.streams);
  const BatchOutcome outcome = runner_.run(probe, &round_);
  if (outcome.error) {
    selector_.avoid(outcome.culprits);
    return *outcome.error;
  }
  for (const size_t helper : helpers)
    best_rates[helper] = std::max(best_rates[helper], outcome.rates.at(node_of(helper)));
  return {};
}

}  // namespace mendcast::controller
