#include "controller/repair/links.h"

#include <algorithm>
#include <cmath>

#include "common/base/units.h"

namespace mendcast::controller {
namespace {

constexpr double path_memory_datagrams = 512;
constexpr double total_memory_datagrams = 4096;
constexpr double rate_memory_seconds = 3;
// A shorter measurement reflects scheduling noise more than the speed of a link.
constexpr double min_busy_seconds = 0.004;
// A path's own loss is blended with this many datagrams at the typical loss.
constexpr double prior_datagrams = 32;
constexpr double min_path_penalty = 1.75;
constexpr double min_multicast_penalty = 1.3;
constexpr double max_loss = 0.95;
constexpr double noticeable_loss = 0.05;

void add_datagrams(Links::Sample& sum, const Links::Sample& sample, double memory) {
  const double kept = std::exp(-(sample.arrived + sample.lost) / memory);
  sum.arrived = kept * sum.arrived + sample.arrived;
  sum.lost = kept * sum.lost + sample.lost;
}

}  // namespace

// Multicast that has been given up is no longer measured, so its record has to expire.
void Links::advance(Time now) {
  now_ = now;
  if (now > multicast_measured_at_ + timeouts_.max_avoidance) {
    totals_[1] = {};
    multicast_slowdown_ = 1;
  }
  const auto is_over = [&](const auto& entry) {
    return now > entry.second.until + timeouts_.max_avoidance;
  };
  std::erase_if(path_outages_, is_over);
  std::erase_if(node_outages_, is_over);
}

void Links::observe(const Path& path, const Sample& sample) {
  if (path.from == path.to || (sample.arrived == 0 && !is_measured(path))) return;
  Sample& sum = estimates_[path];
  add_datagrams(sum, sample, path_memory_datagrams);
  add_datagrams(totals_[path.is_multicast ? 1 : 0], sample, total_memory_datagrams);
  const double kept = std::exp(-sample.busy_seconds / rate_memory_seconds);
  sum.bytes = kept * sum.bytes + sample.bytes;
  sum.busy_seconds = kept * sum.busy_seconds + sample.busy_seconds;
  if (path.is_multicast) multicast_measured_at_ = now_;
  if (sample.arrived > 0) round_trip_ += (sample.round_trip - round_trip_) / 8;
  if (sample.bytes > 0) path_outages_.erase(path);
}

void Links::forget_estimates() {
  estimates_.clear();
  totals_ = {};
  multicast_slowdown_ = 1;
}

void Links::forget_rate(const Stream& stream) {
  for (const Id& receiver : stream.receivers) {
    if (const auto found = estimates_.find(stream.path_to(receiver)); found != estimates_.end())
      found->second.bytes = found->second.busy_seconds = 0;
  }
}

void Links::note_outage(Outage& outage, Duration min_time) {
  if (outage.until == Time()) outage.since = now_;
  outage.until = now_ + std::clamp(now_ - outage.since, min_time, timeouts_.max_avoidance);
}

// Receivers answer by unicast, so a path that fails for unicast also fails for multicast.
void Links::note_broken(const Path& path) {
  for (const Path& broken : {path, Path{path.from, path.to, true}}) {
    note_outage(path_outages_[broken], timeouts_.avoid_link);
    estimates_.erase(broken);
  }
}

void Links::note_failure(const Id& node, const Error& cause) {
  Outage& outage = node_outages_[node];
  note_outage(outage, timeouts_.avoid_node);
  outage = {outage.since, outage.until, cause, true};
}

void Links::note_unfit(const Id& node, const Error& cause) {
  Outage& outage = node_outages_[node];
  note_outage(outage, timeouts_.avoid_unfit_node);
  outage = {outage.since, outage.until, cause, false};
}

void Links::note_success(const Id& node) {
  if (node_outages_.contains(node) && node_outages_[node].is_worth_waiting_for)
    node_outages_.erase(node);
}

void Links::forgive(const Id& node) {
  node_outages_.erase(node);
  std::erase_if(path_outages_, [&](const auto& entry) {
    return entry.first.from == node || entry.first.to == node;
  });
}

void Links::shorten_outages(Duration delay) {
  for (auto& [path, outage] : path_outages_) outage.until = std::min(outage.until, now_ + delay);
  for (auto& [node, outage] : node_outages_) outage.until = std::min(outage.until, now_ + delay);
}

const Links::Outage* Links::outage_of(const Id& node) const {
  const auto found = node_outages_.find(node);
  return found != node_outages_.end() && now_ < found->second.until ? &found->second : nullptr;
}

bool Links::is_broken(const Path& path) const {
  const auto found = path_outages_.find(path);
  return found != path_outages_.end() && now_ < found->second.until;
}

double Links::loss(bool is_multicast) const {
  const Sample& total = totals_[is_multicast ? 1 : 0];
  return std::min(max_loss, total.lost / (total.arrived + total.lost + prior_datagrams));
}

bool Links::is_lossy() const { return std::max(loss(false), loss(true)) > noticeable_loss; }

double Links::multicast_penalty() const {
  const double penalty = std::max(multicast_slowdown_, (1 - loss(false)) / (1 - loss(true)));
  return penalty < min_multicast_penalty ? 1 : penalty;
}

double Links::airtime(const Path& path) const {
  if (is_broken(path)) return INFINITY;
  const double typical = loss(path.is_multicast);
  const Sample own = estimates_.contains(path) ? estimates_.at(path) : Sample();
  const double own_loss =
      (own.lost + typical * prior_datagrams) / (own.arrived + own.lost + prior_datagrams);
  const double penalty = (1 - typical) / (1 - std::min(own_loss, max_loss));
  return (penalty < min_path_penalty ? 1 : penalty) * (path.is_multicast ? multicast_penalty() : 1);
}

std::string Links::multicast_problem() const {
  for (const auto& [path, outage] : path_outages_) {
    if (path.is_multicast && is_broken(path) && !is_broken({path.from, path.to, false}))
      return "multicast is not getting through";
  }
  if (multicast_penalty() == 1) return "";
  if (multicast_penalty() == multicast_slowdown_)
    return fmt::format("multicast is {:.0f} times slower than unicast", multicast_slowdown_);
  return fmt::format("multicast loses {:.0f}% of its datagrams", 100 * loss(true));
}

// A sender polls a silent receiver a few times a second, and a poll fails if it or its answer is
// lost.
Duration Links::silence_timeout() const {
  const double arrives = 1 - std::clamp(std::max(loss(false), loss(true)), 0.01, 0.4);
  const double polls = std::log(1e-9) / std::log(1 - arrives * arrives);
  return std::max(timeouts_.silent_link,
                  from_seconds(polls * to_seconds(std::max<Duration>(250ms, 2 * round_trip_))));
}

std::optional<double> Links::rate_of(const Stream& stream) const {
  double slowest = INFINITY;
  for (const Id& receiver : stream.receivers) {
    const auto found = estimates_.find(stream.path_to(receiver));
    if (found == estimates_.end() || found->second.bytes == 0) return std::nullopt;
    slowest = std::min(
        slowest, found->second.bytes / std::max(found->second.busy_seconds, min_busy_seconds));
  }
  return slowest;
}

}  // namespace mendcast::controller
