#include "tests/radio/simulated_node.h"

#include <filesystem>

#include "node/repair/probe_job.h"
#include "tests/support/scratch.h"

namespace mendcast::radio {
namespace {

constexpr uint32_t first_ip = 0x0a000001;
constexpr int max_turns_at_once = 100000;

Ip ip_of(int number) { return boost::asio::ip::address_v4(first_ip + number); }

}  // namespace

SimulatedNode::SimulatedNode(SimulatedNetwork& network, std::deque<SimulatedNode>& peers,
                             int number, std::string directory)
    : network_(network), peers_(peers), number_(number), directory_(std::move(directory)) {}

std::string SimulatedNode::address_of(int number) {
  return to_string(Address{ip_of(number), 7401});
}

void SimulatedNode::start() { storage_ = must(node::Storage::open(directory_)); }

void SimulatedNode::kill(bool loses_power) {
  if (job_) {
    channel_.connection->close(number_, [notify = channel_.on_broken] {
      notify(fail(ErrorKind::unavailable, "the connection was closed"));
    });
  }
  job_.reset();
  storage_.reset();
  for (const std::string& path :
       loses_power ? files_under(directory_ + "/drafts") : std::vector<std::string>())
    flip_bit(path, std::filesystem::file_size(path) - 100);
}

void SimulatedNode::on_request(const JobChannel& channel, const pb::NodeRequest& request) {
  if (!is_running()) {
    return channel.connection->close(number_, [notify = channel.on_broken] {
      notify(fail(ErrorKind::unavailable, "Connection refused"));
    });
  }
  if (job_) end_job();
  channel_ = channel;
  inbox_.clear();
  driver_.emplace(static_cast<DatagramSocket&>(*this), nullptr, drops_);
  listens_ = receives_multicast(request.has_probe() ? request.probe().topology()
                                                    : topology_of(request.repair()));
  if (request.has_probe()) {
    job_ = std::make_unique<node::ProbeJob>(request.probe(), *driver_);
  } else {
    job_ = std::make_unique<node::RepairJob>(must(node::RepairJob::check(request.repair())),
                                             *storage_, *driver_, std::launch::deferred);
  }
  has_started_ = false;
  const pb::JobPrepared prepared = must(job_->prepare(multicast::default_datagram_bytes));
  channel.connection->send(number_, prepared.ByteSizeLong(),
                           std::bind_front(channel.on_prepared, prepared));
}

void SimulatedNode::on_control(const JobChannel& channel, const pb::JobControl& control) {
  if (!is_current(channel)) return;
  if (control.stop()) return end_job();
  if (!std::exchange(has_started_, true)) must(job_->start(control, network_.now()));
  job_->set_rate(control.bytes_per_second());
  wake_at(network_.now());
}

void SimulatedNode::on_closed(const JobChannel& channel) {
  if (is_current(channel)) end_job();
}

void SimulatedNode::end_job() {
  if (has_started_) report(job_->last_report(network_.now()));
  job_.reset();
}

void SimulatedNode::report(const pb::JobProgress& progress) {
  channel_.connection->send(number_, progress.ByteSizeLong(),
                            std::bind_front(channel_.on_progress, progress));
}

void SimulatedNode::wake_at(Time time) {
  if (time >= wake_at_) return;
  wake_at_ = time;
  network_.at(time, [this, time] {
    if (wake_at_ != time) return;
    wake_at_ = Time::max();
    if (job_ && has_started_) run_turns();
  });
}

void SimulatedNode::run_turns() {
  const Time now = network_.now();
  Time next;
  for (int turns = 0; next <= now; ++turns) {
    if (turns == max_turns_at_once) throw std::runtime_error("a job is spinning");
    next = must(job_->turn(now));
  }
  if (const std::optional<pb::JobProgress> progress = job_->take_report(now)) report(*progress);
  wake_at(std::min(next, job_->report_time()));
}

uint64_t SimulatedNode::send(const Address& to, ByteView datagrams, size_t size) {
  uint64_t wire_bytes = 0;
  for (size_t at = 0; at < datagrams.size(); at += size) {
    const ByteView datagram = datagrams.subspan(at, std::min(size, datagrams.size() - at));
    const size_t frame_bytes = datagram.size() + multicast::framing_bytes;
    wire_bytes += frame_bytes;
    const std::optional<Time> sent =
        to.ip == ip_of(number_)
            ? network_.now()
            : network_.medium.send(number_, frame_bytes, to.is_multicast(), network_.now());
    for (SimulatedNode& peer : peers_) {
      if (!sent || !peer.job_ ||
          (to.is_multicast() ? !peer.listens_ : to.ip != ip_of(peer.number_)))
        continue;
      const std::optional<Time> arrives =
          &peer == this ? network_.now()
                        : network_.medium.arrival(number_, peer.number_, to.is_multicast(), *sent);
      if (!arrives) continue;
      network_.at(*arrives, [&peer, bytes = Bytes(datagram.begin(), datagram.end())]() mutable {
        peer.inbox_.push_back(std::move(bytes));
        peer.wake_at(peer.network_.now());
      });
    }
  }
  return wire_bytes;
}

bool SimulatedNode::receive(const std::function<void(ByteSpan)>& deliver) {
  const bool has_any = !inbox_.empty();
  for (; !inbox_.empty(); inbox_.pop_front()) deliver(inbox_.front());
  return has_any;
}

}  // namespace mendcast::radio
