#include "controller/repair/survey.h"

#include <algorithm>

#include "common/base/log.h"
#include "common/base/text.h"
#include "common/base/units.h"

namespace mendcast::controller {
namespace {

// A probe burst is a small fraction of the share that a helper will send in the round. If the round
// is large enough to justify the cost, the burst is made long enough to exceed a traffic shaper's
// burst allowance. Long bursts cost more, and are sent only if some helper seems slow.
constexpr size_t short_bursts_in_a_share = 256;
constexpr size_t meaningful_burst_bytes = 28 * KiB;
constexpr size_t meaningful_bursts_in_a_share = 64;
constexpr size_t long_bursts_in_a_share = 16;
constexpr size_t min_burst_bytes = 4 * KiB;
constexpr int max_repeats = 3;
constexpr int max_rechecks = 3;
constexpr int max_probes = 200;

// A helper is slow below this fraction of the typical speed.
constexpr double slow_speed = 0.5;
constexpr double lossy_slow_speed = 0.125;

// Wi-Fi multicasts at 54 Mbit/s at most. Unicast is not worth a probe if multicast is faster than
// that, if the round is short, or if the probe would add much to its time.
constexpr double fast_multicast_bytes_per_second = 54e6 / 8;
constexpr Duration short_round = 4s;
constexpr int setups_in_a_round = 100;
// On a switch, unicast is faster merely because each newcomer has a link of its own. Multicast
// counts as slower only from this many times that advantage.
constexpr double min_slowdown = 1.5;

bool is_usable(double speed) { return speed > 0; }
bool is_slow(double speed) { return speed > 0 && speed < 1; }

// Returns a stream to the newcomers from each helper whose speed is `wanted`.
std::vector<Stream> streams_from(const Group& group, const PlanChooser::Outline& outline,
                                 const std::vector<int>& helpers, bool (*wanted)(double speed)) {
  std::vector<Stream> streams;
  for (size_t i = 0; i < helpers.size(); ++i) {
    if (!wanted(outline.speeds[i])) continue;
    Stream& stream = streams.emplace_back(Stream{group.current(helpers[i]).node});
    for (const ShardLocation& target : outline.routed.targets) {
      if (stream.receivers.empty() || outline.routed.plan.multicasts())
        stream.receivers.push_back(target.node);
    }
  }
  return streams;
}

}  // namespace

Survey::Survey(Round planned, Links& links, bool compares_unicast)
    : round(std::move(planned)), links_(links), may_compare_(compares_unicast) {
  links.forget_estimates();
}

bool Survey::is_exhausted() const { return probes_ > max_probes; }

// The baseline is the k-th fastest helper.
Speeds Survey::speeds_of(const Group& group, const std::vector<int>& helpers) const {
  Speeds speeds(helpers.size(), 1);
  std::vector<double> ranked;
  ranked.reserve(rates_.size());
  for (const auto& [node, rate] : rates_) ranked.push_back(rate);
  if (std::ssize(ranked) < group.code.k) return speeds;
  std::ranges::sort(ranked, std::greater());
  for (size_t i = 0; i < helpers.size(); ++i) {
    const auto rate = rates_.find(group.current(helpers[i]).node);
    const double speed = rate == rates_.end() ? 1 : rate->second / ranked[group.code.k - 1];
    if (speed < (links_.is_lossy() ? lossy_slow_speed : slow_speed)) speeds[i] = speed;
  }
  return speeds;
}

std::optional<Survey::Probe> Survey::next_probe(const Group& group,
                                                const PlanChooser::Outline& outline,
                                                const std::vector<int>& helpers) {
  const Assignment& routed = outline.routed;
  const std::vector<Stream> streams = routed.streams();
  const uint64_t bytes = group.bytes() / group.code.columns() * routed.plan.rows_sent();
  const uint64_t share = bytes / streams.size();
  const size_t burst =
      std::clamp<size_t>(share / short_bursts_in_a_share,
                         std::min(meaningful_burst_bytes, share / meaningful_bursts_in_a_share),
                         limits::max_burst_bytes);
  const size_t long_burst = std::min(share / long_bursts_in_a_share, limits::max_burst_bytes);
  const auto probe = [&](Purpose purpose, std::vector<Stream> probed, size_t burst_bytes) {
    purpose_ = purpose;
    ++probes_;
    for (Stream& stream : probed) stream.rows = 1;
    return Probe{std::move(probed), burst < min_burst_bytes ? 0 : burst_bytes};
  };

  std::vector<Stream> chosen;
  std::ranges::copy_if(streams, std::back_inserter(chosen), [&](const Stream& stream) {
    return !std::ranges::all_of(
        stream.receivers, [&](const Id& to) { return links_.is_measured(stream.path_to(to)); });
  });
  if (!chosen.empty()) return probe(Purpose::paths, chosen, burst);

  // One lost datagram or late wake-up makes a short burst seem slow, so the suspects repeat theirs
  // before every helper has to send a long one.
  const std::vector<Stream> suspects = streams_from(group, outline, helpers, is_slow);
  if (!suspects.empty() && !links_.is_lossy() && rechecks_ == 0 && repeats_++ < max_repeats) {
    for (const Stream& stream : suspects) links_.forget_rate(stream);
    return probe(Purpose::paths, suspects, burst);
  }

  // Helpers that are slow in a long burst too are then measured without the others, which on a
  // shared medium shows that they are not.
  if (!suspects.empty() && rechecks_ < max_rechecks) {
    if (rechecks_++ > 0 || links_.is_lossy())
      return probe(Purpose::slow_helpers, suspects, long_burst);
    return probe(Purpose::all_speeds, streams_from(group, outline, helpers, is_usable), long_burst);
  }

  // Short bursts can only raise the suspicion that multicast is slow. Long ones have to confirm it.
  if (!routed.plan.multicasts() || throughput_ == 0) return std::nullopt;
  for (const Stream& stream : streams) {
    for (const Id& to : stream.receivers) chosen.push_back({stream.sender, {to}});
  }
  const bool seems_slow = is_multicast_slow(routed.targets.size());
  if (purpose_ == Purpose::unicast && seems_slow)
    return probe(Purpose::long_unicast, chosen, long_burst / 2 * streams.size() / chosen.size());
  if (purpose_ == Purpose::long_unicast && seems_slow)
    return probe(Purpose::long_multicast, streams, long_burst / 2);
  if (!std::exchange(may_compare_, false) || throughput_ > fast_multicast_bytes_per_second ||
      static_cast<double>(bytes) / throughput_ <
          to_seconds(std::max(short_round, setups_in_a_round * setup_time_)))
    return std::nullopt;
  return probe(Purpose::unicast, chosen, burst * streams.size() / chosen.size());
}

bool Survey::is_multicast_slow(size_t newcomers) const {
  return unicast_throughput_ > min_slowdown * static_cast<double>(newcomers) * throughput_;
}

void Survey::conclude(const Batch& probe) {
  const std::vector<Stream>& streams = probe.options().streams;
  if (probes_ == 1) setup_time_ = probe.setup_time();
  const double throughput = probe.options().burst_bytes == 0 ? 0 : probe.throughput();
  log::debug("group {}: a probe of {} delivered {}/s", round.record.group(),
             counted(streams.size(), "stream"), format_bytes(static_cast<uint64_t>(throughput)));
  const bool is_unicast = purpose_ == Purpose::unicast || purpose_ == Purpose::long_unicast;
  if (is_unicast) unicast_throughput_ = throughput;
  if (is_unicast || throughput == 0) return;
  if (throughput_ == 0 || purpose_ == Purpose::all_speeds || purpose_ == Purpose::long_multicast)
    throughput_ = std::max(throughput_, throughput);
  if (purpose_ == Purpose::long_multicast && is_multicast_slow(streams[0].receivers.size()))
    links_.set_multicast_slowdown(unicast_throughput_ / throughput_);

  if (purpose_ == Purpose::long_multicast) return;
  if (purpose_ == Purpose::all_speeds) rates_.clear();
  for (const Stream& stream : streams) {
    const std::optional<double> rate = links_.rate_of(stream);
    if (rate && !stream.is_relayed) rates_[stream.sender] = std::max(rates_[stream.sender], *rate);
  }
}

}  // namespace mendcast::controller
