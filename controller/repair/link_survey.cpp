#include "controller/repair/link_survey.h"

#include <algorithm>

namespace mendcast::controller {
namespace {

// A train is a small part of what a helper is to send. It must still outlast a shaper's burst,
// where the round is large enough to pay for that.
constexpr size_t short_bursts_in_a_share = 256;
constexpr size_t telling_burst_bytes = 28 * KiB;
constexpr size_t telling_bursts_in_a_share = 64;
constexpr size_t long_bursts_in_a_share = 16;
constexpr size_t min_burst_bytes = 4 * KiB;

constexpr double slow_share = 0.5;
constexpr int max_retries = 3;
constexpr Duration retry_time = 1s;

}  // namespace

// Long trains cost more, and show how slow a helper is. They go only where short ones, or what was
// known before, cast doubt on one.
Result<Speeds> LinkSurvey::measure(bool by_multicast) {
  const uint64_t share = group_.bytes() / group_.code.capacity() * selection_.bound.packets;
  const size_t short_burst = std::clamp<size_t>(
      share / short_bursts_in_a_share,
      std::min(telling_burst_bytes, share / telling_bursts_in_a_share), limits::max_burst_bytes);
  const size_t long_burst = std::min(share / long_bursts_in_a_share, limits::max_burst_bytes);

  Speeds speeds = selection_.speeds;
  TRY(compare(short_burst < min_burst_bytes ? 0 : short_burst, by_multicast, speeds));
  const auto is_slow = [](double speed) { return speed > 0 && speed < 1; };
  if (long_burst > short_burst &&
      (std::ranges::any_of(speeds, is_slow) || std::ranges::any_of(selection_.speeds, is_slow)))
    TRY(compare(long_burst, by_multicast, speeds));
  return speeds;
}

// All send at once, as in the round, and the k-th fastest has the usual speed. Those far below it
// send again, so that one lost datagram or a pause makes nobody slow.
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
  const double usual = ranked[group_.code.k - 1];
  if (usual == 0 || ranked[helpers.size() / 2] == 0) return {};

  const auto is_usual = [&](size_t helper) { return rates[helper] >= slow_share * usual; };
  for (const size_t helper : helpers) speeds[helper] = 1;
  std::erase_if(helpers, is_usual);
  for (int retry = 0; retry < max_retries && !helpers.empty() && Clock::now() < began + retry_time;
       ++retry) {
    TRY(send_bursts(helpers, burst_bytes, by_multicast, rates));
    std::erase_if(helpers, is_usual);
  }
  for (const size_t helper : helpers) speeds[helper] = rates[helper] / usual;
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
