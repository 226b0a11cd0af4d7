#include "controller/repair/batch_runner.h"

#include <poll.h>

#include <algorithm>

#include "common/base/log.h"
#include "common/base/units.h"
#include "common/multicast/datagram.h"
#include "controller/repair/addresses.h"
#include "controller/repair/job_message.h"
#include "controller/repair/lag_watch.h"

namespace mendcast::controller {
namespace {

constexpr uint64_t min_jumbo_batch_bytes = 4 * MiB;
constexpr Duration min_burst_time = 4ms;  // less is the scheduler's doing, and not the link's

std::set<Id> nodes_of(const Assignment& assignment) {
  std::set<Id> nodes;
  for (const auto* side : {&assignment.sources, &assignment.targets}) {
    for (const ShardLocation& shard_location : *side) nodes.insert(shard_location.node);
  }
  return nodes;
}

}  // namespace

// One batch, from handing out the jobs to collecting the last reports.
class BatchRunner::Batch {
 public:
  Batch(BatchRunner& runner, const Assignment& assignment, const std::vector<pb::Write>& writes,
        Round* round, uint32_t max_datagram_bytes, ShouldYield should_yield = {})
      : runner_(runner),
        assignment_(assignment),
        writes_(writes),
        round_(round),
        should_yield_(std::move(should_yield)),
        nodes_(nodes_of(assignment)),
        datagram_bytes_(max_datagram_bytes) {}

  uint32_t datagram_bytes() const { return datagram_bytes_; }

  BatchOutcome time_bursts(size_t bytes) {
    burst_bytes_ = bytes;
    BatchOutcome outcome = run();
    for (const ShardLocation& source : assignment_.sources) {
      const pb::JobProgress& sent = participant(source.node).progress;
      const Duration busy = std::max<Duration>(sent.busy_microseconds() * 1us, min_burst_time);
      outcome.rates[source.node] =
          burst_bytes_ > 0 ? static_cast<double>(sent.delivered_bytes()) / to_seconds(busy)
                           : static_cast<double>(sent.finished());
    }
    return outcome;
  }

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
    if (outcome_.error) runner_.disconnect();
    return std::move(outcome_);
  }

 private:
  Participant& participant(const Id& node) { return runner_.participants_[node]; }

  bool is_jumbo_probe() const {
    return writes_.empty() && datagram_bytes_ > multicast::default_datagram_bytes;
  }

  // Puts a failure down to `node`.
  Result<> blame_on(const Id& node, const Result<>& outcome) {
    if (outcome) return {};
    outcome_.culprits.insert(node);
    working_.erase(node);
    return with_context(runner_.catalog_.state()->node(node).name(), outcome.error());
  }

  Result<> send_job(const Id& node) {
    Participant& own = participant(node);
    if (!own.connection || own.connection->stream().readable()) {
      own = {TRY(runner_.nodes_.connect(node, runner_.stop_))};
    }
    own.progress.Clear();
    const std::string multicast =
        TRY(multicast_for_repair(runner_.settings_.multicast, runner_.group_));
    pb::NodeRequest request =
        TRY(job_for(node, runner_.catalog_, runner_.group_, multicast, assignment_, writes_));
    request.mutable_repair()->set_full_size(is_jumbo_probe());
    return own.connection->send(request, limits::batch_stall_time);
  }

  Result<> prepare() {
    for (const Id& node : nodes_) TRY(blame_on(node, send_job(node)));
    for (const Id& node : nodes_) {
      pb::Prepared prepared;
      TRY(blame_on(node,
                   participant(node).connection->receive(prepared, limits::batch_stall_time)));
      datagram_bytes_ = std::min(datagram_bytes_, prepared.datagram_bytes());
      if (burst_bytes_ && !prepared.times_bursts()) burst_bytes_ = 0;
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

  // Senders first: each then waits for its receivers' first reports.
  Result<> start() {
    std::vector<Id> order(nodes_.begin(), nodes_.end());
    std::ranges::stable_sort(order, {}, [&](const Id& node) {
      return std::ranges::count(assignment_.targets, node, &ShardLocation::node);
    });
    for (const Id& node : order) {
      pb::JobControl message = control();
      message.set_datagram_bytes(datagram_bytes_);
      message.set_burst_bytes(burst_bytes_.value_or(0));
      for (size_t t = 0; t < assignment_.plan.transfers.size(); ++t) {
        const auto is_node = [&](int target) { return assignment_.targets[target].node == node; };
        if (std::ranges::any_of(assignment_.plan.transfers[t].receivers, is_node))
          *message.add_channels() = channels_[t];
      }
      TRY(blame_on(node, participant(node).connection->send(message, limits::batch_stall_time)));
      participant(node).heard_at = Clock::now();
      working_.insert(node);
    }
    return {};
  }

  Result<> supervise() {
    const Duration timeout = is_jumbo_probe()  ? limits::jumbo_probe_time
                             : writes_.empty() ? limits::probe_time
                                               : limits::batch_stall_time;
    const Time began = Clock::now();
    Time controlled_at = began;
    moved_at_ = began;
    const auto finished = [&](const Id& node) { return participant(node).progress.finished(); };
    while (!std::ranges::all_of(nodes_, finished)) {
      if (runner_.stop_.stop_requested())
        return fail(ErrorKind::unavailable, "the controller is stopping");
      wait_for_news();
      for (const Id& node : nodes_) TRY(blame_on(node, listen_to(node)));
      if (burst_bytes_ && Clock::now() > began + limits::burst_time) break;
      if (Clock::now() > moved_at_ + timeout) {
        outcome_.stalled = true;
        return fail(ErrorKind::unavailable, "no repair datagram arrived for {}; is UDP blocked?",
                    format_duration(timeout));
      }
      if (Clock::now() < controlled_at + limits::job_control_interval) continue;
      const Duration elapsed = Clock::now() - controlled_at;
      controlled_at += elapsed;
      outcome_.yielded = should_yield_ && should_yield_(stragglers(elapsed));
      if (outcome_.yielded) break;
      for (const Id& node : nodes_)
        TRY(blame_on(node,
                     participant(node).connection->send(control(), limits::batch_stall_time)));
    }
    return {};
  }

  std::set<Id> stragglers(Duration elapsed) {
    std::map<Id, LagWatch::Sent> sources;
    for (const ShardLocation& source : assignment_.sources) {
      const pb::JobProgress& sent = participant(source.node).progress;
      sources[source.node] = {sent.delivered_bytes(), sent.busy_microseconds() * 1us};
    }
    return lag_watch_.update(sources, elapsed);
  }

  void wait_for_news() {
    std::vector<pollfd> watched;
    watched.reserve(nodes_.size());
    for (const Id& node : nodes_)
      watched.push_back({participant(node).connection->stream().socket().get(), POLLIN, 0});
    poll(watched.data(), watched.size(), 100);
  }

  Result<> listen_to(const Id& node) {
    Participant& own = participant(node);
    while (own.connection->stream().readable()) {
      TRY(take_report(node));
      if (own.progress.last()) return Error{ErrorKind::io, own.progress.error()};
    }
    if (Clock::now() < own.heard_at + limits::batch_stall_time - limits::job_control_interval)
      return {};
    return fail(ErrorKind::unavailable, "it fell silent");
  }

  Result<> take_report(const Id& node) {
    Participant& own = participant(node);
    pb::JobProgress now;
    TRY(own.connection->receive(now, limits::batch_stall_time));
    own.heard_at = Clock::now();
    if (now.syncing() || now.heard_bytes() > own.progress.heard_bytes() ||
        now.finished() != own.progress.finished()) {
      moved_at_ = own.heard_at;
    }
    const uint64_t control_bytes = own.connection->stream().wire_bytes();
    const Traffic traffic{
        writes_.empty() ? 0 : now.payload_bytes() - own.progress.payload_bytes(),
        writes_.empty() ? 0 : now.retransmit_bytes() - own.progress.retransmit_bytes(),
        now.wire_bytes() - own.progress.wire_bytes() + control_bytes -
            std::exchange(own.counted_bytes, control_bytes),
        now.read_bytes() - own.progress.read_bytes()};
    outcome_.wire_bytes += traffic.wire_bytes;
    if (round_ != nullptr) round_->meter(traffic);
    own.progress = std::move(now);
    if (own.progress.last()) record(node, own.progress);
    return {};
  }

  void record(const Id& node, const pb::JobProgress& last) {
    const auto target = std::ranges::find(assignment_.targets, node, &ShardLocation::node);
    for (const uint32_t position : last.stored()) {
      if (target != assignment_.targets.end() && position < writes_.size())
        outcome_.stored[position].insert(*target);
    }
    for (const pb::JobProgress::Fault& fault : last.faults()) {
      if (fault.write() < writes_.size() && fault.source() < assignment_.sources.size()) {
        outcome_.faults.emplace(fault.write(), assignment_.sources[fault.source()]);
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
      best_effort(participant(node).connection->send(stop, limits::batch_stall_time));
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

  // A target that hears nobody is at fault itself. Otherwise those are whom it waits for.
  void blame_for_stall() {
    for (size_t target = 0; target < assignment_.targets.size(); ++target) {
      const Id& node = assignment_.targets[target].node;
      const auto& starved = participant(node).progress.starved();
      if (starved.size() > 1 &&
          std::ssize(assignment_.plan.stores[target].inputs) == starved.size()) {
        outcome_.culprits.insert(node);
        continue;
      }
      for (const uint32_t t : starved) {
        if (t >= assignment_.plan.transfers.size() || !assignment_.plan.transfers[t].inputs.empty())
          continue;
        outcome_.culprits.insert(assignment_.sources[assignment_.plan.transfers[t].sender].node);
      }
    }
  }

  BatchRunner& runner_;
  const Assignment& assignment_;
  const std::vector<pb::Write>& writes_;
  Round* const round_;
  const ShouldYield should_yield_;
  const std::set<Id> nodes_;
  std::set<Id> working_;  // started, and still to give their last reports
  std::map<size_t, pb::Channel> channels_;
  uint32_t datagram_bytes_;
  std::optional<size_t> burst_bytes_;
  Time moved_at_;
  LagWatch lag_watch_;
  BatchOutcome outcome_;
};

// Gives the bytes that its probes have sent.
uint64_t BatchRunner::size_datagrams(const Assignment& assignment, Round* round) {
  if (sized_for_ == nodes_of(assignment) && Clock::now() < sized_at_ + limits::jumbo_retry_time)
    return 0;
  const std::vector<pb::Write> none;
  Batch largest(*this, assignment, none, round, multicast::largest_datagram_bytes);
  const BatchOutcome outcome = largest.run();
  sized_for_ = nodes_of(assignment);
  sized_at_ = Clock::now();
  passing_bytes_ = outcome.error ? multicast::default_datagram_bytes : largest.datagram_bytes();
  if (!outcome.stalled || largest.datagram_bytes() <= passing_bytes_) return outcome.wire_bytes;

  const BatchOutcome usual = Batch(*this, assignment, none, round, passing_bytes_).run();
  if (usual.error) {
    sized_for_.clear();
  } else {
    log::warn(
        "group {}: datagrams of {} bytes do not pass, so repair uses {}; check that the switch "
        "passes the nodes' MTU",
        group_, largest.datagram_bytes(), passing_bytes_);
  }
  return outcome.wire_bytes + usual.wire_bytes;
}

BatchOutcome BatchRunner::time_bursts(const Assignment& assignment, size_t bytes, Round& round) {
  const std::vector<pb::Write> none;
  return Batch(*this, assignment, none, &round, multicast::default_datagram_bytes)
      .time_bursts(bytes);
}

BatchOutcome BatchRunner::run(const Assignment& assignment, const std::vector<pb::Write>& writes,
                              Round* round, const ShouldYield& should_yield) {
  uint64_t bytes = 0;
  for (const pb::Write& write : writes) bytes += write.object().size();
  // Under a rate limit jumbo frames save nothing, and make the pace uneven.
  const bool may_be_jumbo = bytes >= min_jumbo_batch_bytes && settings_.bytes_per_second == 0;
  const uint64_t probe_bytes = may_be_jumbo ? size_datagrams(assignment, round) : 0;
  BatchOutcome outcome =
      Batch(*this, assignment, writes, round,
            may_be_jumbo ? passing_bytes_ : multicast::default_datagram_bytes, should_yield)
          .run();
  outcome.wire_bytes += probe_bytes;
  if (outcome.stalled) sized_for_.clear();
  return outcome;
}

}  // namespace mendcast::controller
