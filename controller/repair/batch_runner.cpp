#include "controller/repair/batch_runner.h"

#include <poll.h>

#include <algorithm>

#include "common/base/log.h"
#include "common/base/units.h"
#include "common/multicast/datagram.h"
#include "controller/repair/addresses.h"
#include "controller/repair/job_message.h"
#include "controller/repair/straggler_detector.h"

namespace mendcast::controller {
namespace {

constexpr uint64_t min_jumbo_batch_bytes = 4 * MiB;
// A shorter measurement would reflect scheduling noise more than the speed of the link.
constexpr Duration min_burst_time = 4ms;

std::set<Id> nodes_of(const std::vector<Stream>& streams) {
  std::set<Id> nodes;
  for (const Stream& stream : streams) {
    nodes.insert(stream.sender);
    nodes.insert(stream.receivers.begin(), stream.receivers.end());
  }
  return nodes;
}

}  // namespace

// The shards to rebuild in one batch.
struct BatchRunner::RepairWork {
  const Assignment& assignment;
  const std::vector<pb::Write>& writes;
  ShouldYield should_yield;
};

// One batch of repair or one probe, from handing out the jobs to collecting the last reports.
class BatchRunner::Batch {
 public:
  Batch(BatchRunner& runner, const RepairWork& repair, Round* round, uint32_t max_datagram_bytes)
      : runner_(runner),
        repair_(&repair),
        round_(round),
        streams_(streams_of(repair.assignment)),
        datagram_bytes_(max_datagram_bytes) {}

  Batch(BatchRunner& runner, const Probe& probe, Round* round)
      : runner_(runner),
        probe_(&probe),
        round_(round),
        streams_(probe.streams),
        datagram_bytes_(probe.kind == Probe::Kind::mtu ? multicast::largest_datagram_bytes
                                                       : multicast::default_datagram_bytes),
        burst_bytes_(probe.burst_bytes) {}

  uint32_t datagram_bytes() const { return datagram_bytes_; }

  BatchOutcome run() {
    ++runner_.running_batches_;
    Result<> worked = prepare();
    if (worked) worked = start();
    if (worked) worked = supervise();
    if (!worked) outcome_.error = worked.error();
    stop_all();
    --runner_.running_batches_;
    if (outcome_.stalled) blame_for_stall();
    if (outcome_.stalled && outcome_.error) name_culprits(*outcome_.error);
    if (is_probe(Probe::Kind::bandwidth)) compute_rates();
    if (outcome_.error) runner_.disconnect();
    return std::move(outcome_);
  }

 private:
  Participant& participant(const Id& node) { return runner_.participants_[node]; }

  bool is_probe(Probe::Kind kind) const { return probe_ != nullptr && probe_->kind == kind; }

  // An MTU probe is an ordinary one if some node offers no more than the default size.
  bool is_jumbo_probe() const {
    return is_probe(Probe::Kind::mtu) && datagram_bytes_ > multicast::default_datagram_bytes;
  }

  // Returns the numbers of the streams that `node` receives.
  std::vector<size_t> streams_to(const Id& node) const {
    std::vector<size_t> numbers;
    for (size_t number = 0; number < streams_.size(); ++number) {
      if (std::ranges::count(streams_[number].receivers, node) > 0) numbers.push_back(number);
    }
    return numbers;
  }

  void compute_rates() {
    for (const Stream& stream : streams_) {
      const pb::JobProgress& sent = participant(stream.sender).progress;
      const Duration busy = std::max<Duration>(sent.busy_microseconds() * 1us, min_burst_time);
      outcome_.rates[stream.sender] =
          burst_bytes_ > 0 ? static_cast<double>(sent.delivered_bytes()) / to_seconds(busy)
                           : static_cast<double>(sent.finished());
    }
  }

  // If `outcome` is an error, records `node` as its cause and adds the node's name to the message.
  Result<> blame_on(const Id& node, const Result<>& outcome) {
    if (outcome) return {};
    outcome_.culprits.insert(node);
    working_.erase(node);
    return with_context(runner_.catalog_.state()->node(node).name(), outcome.error());
  }

  Result<> send_job(const Id& node) {
    Participant& peer = participant(node);
    if (!peer.connection || peer.connection->stream().readable()) {
      peer = {TRY(runner_.nodes_.connect(node, runner_.stop_))};
    }
    peer.progress.Clear();
    const std::string multicast =
        TRY(multicast_for_repair(runner_.settings_.multicast, runner_.group_));
    const Catalog& catalog = runner_.catalog_;
    const pb::NodeRequest request =
        probe_ != nullptr ? probe_for(node, *catalog.state(), runner_.group_, multicast, *probe_)
                          : TRY(job_for(node, catalog, runner_.group_, multicast,
                                        repair_->assignment, repair_->writes));
    return peer.connection->send(request, limits::repair_stall_timeout);
  }

  Result<> prepare() {
    for (const Id& node : nodes_) TRY(blame_on(node, send_job(node)));
    for (const Id& node : nodes_) {
      pb::JobPrepared prepared;
      TRY(blame_on(node,
                   participant(node).connection->receive(prepared, limits::repair_stall_timeout)));
      datagram_bytes_ = std::min(datagram_bytes_, prepared.datagram_bytes());
      if (!prepared.supports_bursts()) burst_bytes_ = 0;
      for (const pb::Channel& channel : prepared.channels())
        channels_[channel.transfer()] = channel;
    }
    return {};
  }

  pb::JobControl control() const {
    pb::JobControl message;
    message.set_bytes_per_second(runner_.settings_.bytes_per_second / runner_.running_batches_);
    return message;
  }

  // Starts the senders first. Each of them then waits for its receivers' first reports.
  Result<> start() {
    std::vector<Id> order(nodes_.begin(), nodes_.end());
    std::ranges::stable_sort(order, {}, [&](const Id& node) { return !streams_to(node).empty(); });
    for (const Id& node : order) {
      pb::JobControl message = control();
      message.set_datagram_bytes(datagram_bytes_);
      message.set_burst_bytes(burst_bytes_);
      for (const size_t stream : streams_to(node)) *message.add_channels() = channels_[stream];
      TRY(blame_on(node,
                   participant(node).connection->send(message, limits::repair_stall_timeout)));
      participant(node).heard_at = Clock::now();
      working_.insert(node);
    }
    return {};
  }

  Result<> supervise() {
    const Duration timeout = is_jumbo_probe()    ? limits::jumbo_probe_timeout
                             : probe_ != nullptr ? limits::probe_timeout
                                                 : limits::repair_stall_timeout;
    const Time began = Clock::now();
    Time controlled_at = began;
    progressed_at_ = began;
    const auto finished = [&](const Id& node) { return participant(node).progress.finished(); };
    while (!std::ranges::all_of(nodes_, finished)) {
      if (runner_.stop_.stop_requested())
        return fail(ErrorKind::unavailable, "the controller is stopping");
      wait_for_reports();
      for (const Id& node : nodes_) TRY(blame_on(node, listen_to(node)));
      if (is_probe(Probe::Kind::bandwidth) && Clock::now() > began + limits::max_burst_time) break;
      if (Clock::now() > progressed_at_ + timeout) {
        outcome_.stalled = true;
        return fail(ErrorKind::unavailable, "no repair datagram arrived for {}; is UDP blocked?",
                    format_duration(timeout));
      }
      if (Clock::now() < controlled_at + limits::job_control_interval) continue;
      const Duration elapsed = Clock::now() - controlled_at;
      controlled_at += elapsed;
      outcome_.yielded = repair_ != nullptr && repair_->should_yield(stragglers(elapsed));
      if (outcome_.yielded) break;
      for (const Id& node : nodes_)
        TRY(blame_on(node,
                     participant(node).connection->send(control(), limits::repair_stall_timeout)));
    }
    return {};
  }

  std::set<Id> stragglers(Duration elapsed) {
    std::map<Id, StragglerDetector::Sent> sources;
    for (const ShardLocation& source : repair_->assignment.sources) {
      const pb::JobProgress& sent = participant(source.node).progress;
      sources[source.node] = {sent.delivered_bytes(), sent.busy_microseconds() * 1us};
    }
    return straggler_detector_.update(sources, elapsed);
  }

  void wait_for_reports() {
    std::vector<pollfd> watched;
    watched.reserve(nodes_.size());
    for (const Id& node : nodes_)
      watched.push_back({participant(node).connection->stream().socket().get(), POLLIN, 0});
    poll(watched.data(), watched.size(), 100);
  }

  Result<> listen_to(const Id& node) {
    Participant& peer = participant(node);
    while (peer.connection->stream().readable()) {
      TRY(take_report(node));
      if (peer.progress.last()) return Error{ErrorKind::io, peer.progress.error()};
    }
    if (Clock::now() < peer.heard_at + limits::repair_stall_timeout - limits::job_control_interval)
      return {};
    return fail(ErrorKind::unavailable, "the node stopped responding");
  }

  Result<> take_report(const Id& node) {
    Participant& peer = participant(node);
    pb::JobProgress now;
    TRY(peer.connection->receive(now, limits::repair_stall_timeout));
    peer.heard_at = Clock::now();
    if (now.syncing() || now.received_bytes() > peer.progress.received_bytes() ||
        now.finished() != peer.progress.finished()) {
      progressed_at_ = peer.heard_at;
    }
    const uint64_t control_bytes = peer.connection->stream().wire_bytes();
    const Traffic traffic{
        probe_ != nullptr ? 0 : now.payload_bytes() - peer.progress.payload_bytes(),
        probe_ != nullptr ? 0 : now.retransmit_bytes() - peer.progress.retransmit_bytes(),
        now.wire_bytes() - peer.progress.wire_bytes() + control_bytes -
            std::exchange(peer.counted_bytes, control_bytes),
        now.read_bytes() - peer.progress.read_bytes()};
    outcome_.wire_bytes += traffic.wire_bytes;
    if (round_ != nullptr) round_->meter(traffic);
    peer.progress = std::move(now);
    if (peer.progress.last() && repair_ != nullptr) record(node, peer.progress);
    return {};
  }

  void record(const Id& node, const pb::JobProgress& last) {
    const auto target = std::ranges::find(repair_->assignment.targets, node, &ShardLocation::node);
    for (const uint32_t position : last.stored()) {
      if (target != repair_->assignment.targets.end() && position < repair_->writes.size())
        outcome_.stored[position].insert(*target);
    }
    for (const pb::JobProgress::Fault& fault : last.faults()) {
      if (fault.write() < repair_->writes.size() &&
          fault.source() < repair_->assignment.sources.size()) {
        outcome_.faults.emplace(fault.write(), repair_->assignment.sources[fault.source()]);
      }
    }
  }

  Result<> collect(const Id& node) {
    while (!participant(node).progress.last()) TRY(take_report(node));
    return {};
  }

  void stop_all() {
    pb::JobControl stop;
    stop.set_stop(true);
    for (const Id& node : working_)
      best_effort(participant(node).connection->send(stop, limits::repair_stall_timeout));
    for (const Id& node : std::set(working_)) {
      const auto guard = participant(node).connection->interrupt_on(runner_.stop_);
      const Result<> collected = blame_on(node, collect(node));
      if (!collected && !outcome_.error) outcome_.error = collected.error();
    }
  }

  void name_culprits(Error& error) const {
    for (const Id& node : outcome_.culprits)
      error.message += fmt::format(" Check {}.", runner_.catalog_.state()->node(node).name());
  }

  // Finds the cause of a stall. A target that receives none of its several streams is itself at
  // fault. Otherwise the senders that it is waiting for are at fault.
  void blame_for_stall() {
    for (const Id& node : nodes_) {
      const auto& starved = participant(node).progress.starved();
      if (starved.size() > 1 && std::ssize(streams_to(node)) == starved.size()) {
        outcome_.culprits.insert(node);
        continue;
      }
      for (const uint32_t stream : starved) {
        if (stream < streams_.size() && !streams_[stream].is_relayed)
          outcome_.culprits.insert(streams_[stream].sender);
      }
    }
  }

  BatchRunner& runner_;
  // Exactly one of these two is set.
  const RepairWork* const repair_ = nullptr;
  const Probe* const probe_ = nullptr;
  Round* const round_;
  const std::vector<Stream> streams_;
  const std::set<Id> nodes_ = nodes_of(streams_);
  std::set<Id> working_;  // nodes that have started and not yet sent their final report
  std::map<size_t, pb::Channel> channels_;
  uint32_t datagram_bytes_;
  size_t burst_bytes_ = 0;
  Time progressed_at_;
  StragglerDetector straggler_detector_;
  BatchOutcome outcome_;
};

// Probes for the largest datagram size that gets through, unless a recent result is cached. Returns
// the bytes that the probes sent.
uint64_t BatchRunner::size_datagrams(const std::vector<Stream>& streams, Round* round) {
  if (sized_for_ == nodes_of(streams) && Clock::now() < sized_at_ + limits::mtu_probe_interval)
    return 0;
  const Probe mtu_probe{Probe::Kind::mtu, streams};
  Batch largest(*this, mtu_probe, round);
  const BatchOutcome outcome = largest.run();
  sized_for_ = nodes_of(streams);
  sized_at_ = Clock::now();
  passing_bytes_ = outcome.error ? multicast::default_datagram_bytes : largest.datagram_bytes();
  if (!outcome.stalled || largest.datagram_bytes() <= passing_bytes_) return outcome.wire_bytes;

  const BatchOutcome default_size = run({Probe::Kind::reachability, streams}, round);
  if (default_size.error) {
    sized_for_.clear();
  } else {
    log::warn(
        "group {}: datagrams of {} bytes are not getting through, so repair uses {} bytes; check "
        "that the switch "
        "passes the nodes' MTU",
        group_, largest.datagram_bytes(), passing_bytes_);
  }
  return outcome.wire_bytes + default_size.wire_bytes;
}

BatchOutcome BatchRunner::run(const Probe& probe, Round* round) {
  BatchOutcome outcome = Batch(*this, probe, round).run();
  if (outcome.stalled) sized_for_.clear();
  return outcome;
}

BatchOutcome BatchRunner::run(const Assignment& assignment, const std::vector<pb::Write>& writes,
                              Round* round, ShouldYield should_yield) {
  REQUIRE(!writes.empty());
  uint64_t bytes = 0;
  for (const pb::Write& write : writes) bytes += write.object().size();
  // Under a rate limit jumbo frames save nothing, and make the pace uneven.
  const bool may_be_jumbo = bytes >= min_jumbo_batch_bytes && settings_.bytes_per_second == 0;
  const uint64_t probe_bytes = may_be_jumbo ? size_datagrams(streams_of(assignment), round) : 0;
  const RepairWork work{assignment, writes, std::move(should_yield)};
  BatchOutcome outcome =
      Batch(*this, work, round, may_be_jumbo ? passing_bytes_ : multicast::default_datagram_bytes)
          .run();
  outcome.wire_bytes += probe_bytes;
  if (outcome.stalled) sized_for_.clear();
  return outcome;
}

}  // namespace mendcast::controller
