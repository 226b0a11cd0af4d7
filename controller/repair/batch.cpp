#include "controller/repair/batch.h"

#include <algorithm>

#include "common/base/units.h"
#include "common/base/version.h"
#include "common/multicast/datagram.h"

namespace mendcast::controller {
namespace {

using Link = pb::JobProgress::Link;

constexpr int round_trips_in_a_burst = 4;

double upper_median(std::vector<double> values) {
  std::ranges::sort(values);
  return values[values.size() / 2];
}

}  // namespace

// The streams share the limit, so each of them sends only one datagram in many. The nodes' reports
// have to fit in the limit too.
Duration pacing_allowance(uint64_t bytes_per_second) {
  constexpr double bytes = 256 * KiB;
  return bytes_per_second == 0 ? Duration()
                               : from_seconds(bytes / static_cast<double>(bytes_per_second));
}

Batch::Batch(Options options, const State& state, Links& links, const Timeouts& timeouts, Time now)
    : options_(std::move(options)), links_(links), timeouts_(timeouts), created_at_(now) {
  for (const Stream& stream : options_.streams) {
    parties_[stream.sender];
    for (const Id& receiver : stream.receivers) parties_[receiver];
  }
  for (auto& [node, party] : parties_)
    party.is_legacy = state.node(node).protocol() < protocol::resumable_repair;
}

void Batch::on_prepared(const Id& node, const pb::JobPrepared& prepared, Time now) {
  parties_.at(node).prepared = prepared;
  parties_.at(node).heard_at = progressed_at_ = now;
  options_.max_datagram_bytes = std::min(options_.max_datagram_bytes, prepared.datagram_bytes());
  if (!prepared.supports_bursts()) options_.burst_bytes = 0;
}

// A node before protocol 3 reports only totals, which are taken to hold for each of its paths.
void Batch::add_legacy_links(const Id& node, pb::JobProgress& progress) const {
  for (uint32_t stream = 0; stream < options_.streams.size(); ++stream) {
    if (options_.streams[stream].sender != node) continue;
    for (uint32_t receiver = 0; receiver < options_.streams[stream].receivers.size(); ++receiver) {
      Link& link = *progress.add_links();
      link.set_stream(stream);
      link.set_receiver(receiver);
      link.set_arrived_datagrams(progress.finished() || progress.delivered_bytes() > 0 ? 1 : 0);
      link.set_delivered_bytes(progress.delivered_bytes());
      link.set_busy_microseconds(progress.busy_microseconds());
    }
  }
}

Traffic Batch::on_progress(const Id& node, pb::JobProgress progress, Time now) {
  Party& party = parties_.at(node);
  if (party.is_legacy) add_legacy_links(node, progress);
  const pb::JobProgress before = std::exchange(party.progress, std::move(progress));
  const pb::JobProgress& after = party.progress;
  party.is_mostly_idle =
      2 * (after.busy_microseconds() - before.busy_microseconds()) * 1us < now - party.heard_at;
  party.heard_at = now;
  if (!party.started_at) party.started_at = progressed_at_ = now;
  if (!should_stop_ && (after.syncing() || after.received_bytes() > before.received_bytes() ||
                        after.finished() != before.finished()))
    progressed_at_ = now;
  if (!after.error().empty()) party.error = Error{ErrorKind::io, after.error()};

  for (int i = 0; i < after.links_size(); ++i) {
    const Link& link = after.links(i);
    const Link& old = i < before.links_size() ? before.links(i) : Link::default_instance();
    if (link.stream() >= options_.streams.size() ||
        link.receiver() >= options_.streams[link.stream()].receivers.size()) {
      party.error = fail(ErrorKind::invalid, "its report names a stream that does not exist");
      party.progress.clear_links();
      break;
    }
    const auto growth = [&](auto field) {
      return std::max(0.0,
                      static_cast<double>((link.*field)()) - static_cast<double>((old.*field)()));
    };
    const Stream& stream = options_.streams[link.stream()];
    links_.observe(stream.path_to(stream.receivers[link.receiver()]),
                   {growth(&Link::arrived_datagrams), growth(&Link::lost_datagrams),
                    growth(&Link::delivered_bytes), growth(&Link::busy_microseconds) / 1e6,
                    link.round_trip_microseconds() * 1us});
  }
  const uint64_t wire_bytes = after.wire_bytes() - before.wire_bytes();
  if (options_.targets.empty()) return {.wire_bytes = wire_bytes};
  return {after.payload_bytes() - before.payload_bytes(),
          after.retransmit_bytes() - before.retransmit_bytes(), wire_bytes,
          after.read_bytes() - before.read_bytes()};
}

void Batch::on_broken(const Id& node, const Error& error) {
  if (!parties_.at(node).has_ended()) parties_.at(node).error = error;
}

bool Batch::advance(const MembershipView& members, uint64_t bytes_per_second, Time now,
                    std::vector<action::Any>& actions) {
  const bool rate_has_changed =
      std::exchange(bytes_per_second_, bytes_per_second) != bytes_per_second;
  const auto any = [&](auto test) {
    return std::ranges::any_of(parties_, [&](const auto& entry) { return test(entry.second); });
  };
  if (any([](const Party& party) { return party.has_ended(); })) should_stop_ = true;
  if (!started_at_ && !should_stop_ && !any([](const Party& party) { return !party.prepared; })) {
    started_at_ = now;
    start(actions);
  }
  if (started_at_ && (is_complete() || has_shown_enough(now))) should_stop_ = true;

  bool is_waiting = !should_stop_;
  for (const auto& [node, party] : parties_) {
    if (!started_at_ || party.has_ended()) continue;
    const Duration keepalive = party.is_legacy ? timeouts_.legacy_keepalive : timeouts_.keepalive;
    if (!stopped_at_ &&
        (should_stop_ || rate_has_changed || now >= controlled_at_[node] + keepalive)) {
      pb::JobControl control;
      control.set_stop(should_stop_);
      control.set_bytes_per_second(bytes_per_second_);
      actions.emplace_back(action::Send{node, control});
      controlled_at_[node] = now;
    }
    // A target may need a while for its last sync. Other nodes' last reports only feed the meter.
    const Duration timeout =
        (options_.targets.contains(node) ? timeouts_.stall : timeouts_.silent_link) +
        members[node].allowance.value();
    is_waiting = is_waiting || (members.is_up(node) && now < controlled_at_[node] + timeout);
  }
  if (should_stop_ && !stopped_at_) stopped_at_ = now;
  if (is_waiting) return false;
  for (const auto& [node, party] : parties_) {
    if (party.error || !party.progress.last()) actions.emplace_back(action::Disconnect{node});
  }
  return true;
}

// Each write starts at the first stripe that some target lacks. The senders are started first, and
// wait for their receivers.
void Batch::start(std::vector<action::Any>& actions) {
  std::map<uint32_t, pb::Channel> channels;
  for (const auto& [node, party] : parties_) {
    for (const pb::Channel& channel : party.prepared->channels())
      channels[channel.transfer()] = channel;
    if (options_.targets.contains(node))
      first_stripes_.insert(party.prepared->kept_stripes().begin(),
                            party.prepared->kept_stripes().end());
  }
  for (auto& [write, first] : first_stripes_) {
    for (const auto& [node, party] : parties_) {
      const auto& kept = party.prepared->kept_stripes();
      if (party.is_legacy || options_.targets.contains(node))
        first = std::min(first, kept.contains(write) ? kept.at(write) : 0);
    }
  }
  for (const bool receives : {false, true}) {
    for (const auto& [node, party] : parties_) {
      pb::JobControl control;
      control.set_bytes_per_second(bytes_per_second_);
      control.set_datagram_bytes(options_.max_datagram_bytes);
      control.set_burst_bytes(options_.burst_bytes);
      control.set_report_interval_ms(report_interval() / 1ms);
      control.mutable_first_stripes()->insert(first_stripes_.begin(), first_stripes_.end());
      for (uint32_t stream = 0; stream < options_.streams.size(); ++stream) {
        if (std::ranges::count(options_.streams[stream].receivers, node) > 0)
          *control.add_channels() = channels[stream];
      }
      if (control.channels().empty() != receives) actions.emplace_back(action::Send{node, control});
      controlled_at_[node] = *started_at_;
    }
  }
}

bool Batch::is_complete() const {
  return std::ranges::all_of(parties_, [&](const auto& entry) {
    return (entry.second.progress.finished() && !entry.second.error) ||
           (!options_.targets.empty() && !options_.targets.contains(entry.first));
  });
}

// A probe need not finish its bursts once it knows about every path. A repair cannot build a single
// stripe if one of its paths has never worked.
bool Batch::has_shown_enough(Time now) const {
  const std::vector<BrokenPath> broken = broken_paths();
  if (!options_.targets.empty()) {
    return std::ranges::any_of(broken, [&](const BrokenPath& one) {
      return !one.is_answered || (!one.has_delivered && uses_jumbo_datagrams());
    });
  }
  size_t unanswered = 0;
  Time all_started_at;
  for (const auto& [node, party] : parties_) {
    all_started_at = std::max(all_started_at, party.started_at.value_or(now));
    unanswered += std::ranges::count(party.progress.links(), 0, &Link::arrived_datagrams);
  }
  return now > all_started_at + timeouts_.burst + round_trips_in_a_burst * links_.round_trip() &&
         std::cmp_less_equal(unanswered,
                             std::ranges::count(broken, false, &BrokenPath::is_answered));
}

// For a sender before protocol 3, the stall of the whole batch stands in for that of the path. Its
// receiver's last report then tells whether that stream was the one that it lacked.
std::vector<Batch::BrokenPath> Batch::broken_paths() const {
  const Duration timeout = silence_timeout();
  std::vector<BrokenPath> broken;
  for (const auto& [node, sender] : parties_) {
    for (const Link& link : sender.progress.links()) {
      const Stream& stream = options_.streams[link.stream()];
      const Id& to = stream.receivers[link.receiver()];
      const Party& receiver = parties_.at(to);
      Time since = sender.heard_at - link.stalled_milliseconds() * 1ms;
      if (sender.is_legacy && !sender.progress.finished() && !stream.is_relayed &&
          (!receiver.progress.last() ||
           std::ranges::count(receiver.progress.starved(), link.stream()) > 0))
        since = progressed_at_;
      if (receiver.started_at && std::min(sender.heard_at, receiver.heard_at) >
                                     std::max(since, *receiver.started_at) + timeout)
        broken.push_back(
            {stream.path_to(to), link.arrived_datagrams() > 0, link.delivered_bytes() > 0});
    }
  }
  return broken;
}

// Under a rate limit, or in lockstep, a stream's rate is in proportion to its rows. A straggler
// must therefore be slow both in all and for each row. While the others are busy, it may only be
// losing the competition for a shared medium.
std::set<Id> Batch::stragglers() const {
  std::vector<double> rates, row_rates;
  std::vector<Id> senders;
  for (const Stream& stream : options_.streams) {
    const std::optional<double> rate = links_.rate_of(stream);
    if (!rate || stream.is_relayed) continue;
    rates.push_back(*rate);
    row_rates.push_back(*rate / stream.rows);
    senders.push_back(stream.sender);
  }
  std::set<Id> slow;
  for (size_t i = 0; i < senders.size(); ++i) {
    if (straggler_factor * rates[i] < upper_median(rates) &&
        straggler_factor * row_rates[i] < upper_median(row_rates))
      slow.insert(senders[i]);
    else if (!parties_.at(senders[i]).is_mostly_idle)
      return {};
  }
  return slow;
}

// The median is not misled by a straggler, nor by the last stream, which has the medium to itself.
double Batch::throughput() const {
  std::map<Id, double> slowest;  // The rate for each row, by sender.
  int rows = 0;
  for (const Stream& stream : options_.streams) {
    rows += stream.rows;
    const std::optional<double> rate = links_.rate_of(stream);
    if (!rate) continue;
    double& row_rate = slowest.try_emplace(stream.sender, *rate).first->second;
    row_rate = std::min(row_rate, *rate / stream.rows);
  }
  std::vector<double> row_rates;
  row_rates.reserve(slowest.size());
  for (const auto& [sender, rate] : slowest) row_rates.push_back(rate);
  return row_rates.empty() ? 0 : upper_median(row_rates) * rows;
}

Duration Batch::report_interval() const {
  return std::max(options_.report_interval, pacing_allowance(bytes_per_second_) / 2);
}

bool Batch::uses_jumbo_datagrams() const {
  return options_.max_datagram_bytes > multicast::default_datagram_bytes;
}

uint64_t Batch::built_bytes() const {
  uint64_t bytes = UINT64_MAX;
  for (const Id& node : options_.targets)
    bytes = std::min(bytes, parties_.at(node).progress.built_bytes());
  return bytes;
}

}  // namespace mendcast::controller
