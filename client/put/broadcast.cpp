#include "client/put/broadcast.h"

#include <algorithm>

namespace mendcast::client {
namespace {

using multicast::Sender;

// The nodes on one subnet, which a multicast with a TTL of 1 can reach.
struct Segment {
  Ip own_ip;
  size_t datagram_bytes = multicast::default_datagram_bytes;
  std::vector<ShardSender*> nodes;
};

Segment largest_segment(Link& link, const Address& group, const std::vector<ShardSender*>& nodes) {
  std::map<Ip, std::vector<std::pair<ShardSender*, Address>>> by_own_ip;
  for (ShardSender* node : nodes) {
    if (node->place().slow() || !node->state().wanted ||
        link.puts().avoids_multicast(node->place().node()))
      continue;
    const Result<Address> address = resolve(node->place().address());
    const Result<Ip> own_ip = address ? source_ip_for(*address) : address.error();
    if (own_ip && own_ip->is_v6() == group.ip.is_v6())
      by_own_ip[*own_ip].emplace_back(node, *address);
  }
  Segment largest;
  for (const auto& [own_ip, peers] : by_own_ip) {
    const Interface interface = interface_of(own_ip);
    Segment segment{own_ip};
    for (const auto& [node, address] : peers) {
      if (!interface.is_on_subnet(address.ip)) continue;
      segment.nodes.push_back(node);
      segment.datagram_bytes =
          std::min(segment.datagram_bytes, max_datagram_bytes(own_ip, address).value_or(SIZE_MAX));
    }
    if (segment.nodes.size() > largest.nodes.size()) largest = std::move(segment);
  }
  return largest;
}

// Broadcast saves traffic only if the listeners' shards together are larger than the stripe. The
// other nodes' shards must also take less time to unicast than the stripe takes to multicast, or
// those nodes would appear to delay the listeners and be reported as slow.
bool is_worthwhile(const Code& code, int listeners, const std::vector<ShardSender*>& nodes) {
  const auto others =
      std::ranges::count_if(nodes,
                            [](ShardSender* node) { return node->state().wanted.has_value(); }) -
      listeners;
  return listeners * code.rows() > code.columns() && 3 * others * code.rows() <= 2 * code.columns();
}

uint64_t end_of(const pb::StreamRange& range) { return range.offset() + range.bytes(); }

}  // namespace

std::unique_ptr<Broadcast> Broadcast::start(Link& link, io::EventLoop* loop,
                                            const pb::PutTicket& ticket, const Code& code,
                                            const std::vector<ShardSender*>& nodes) {
  const Result<Address> group = resolve(ticket.multicast());
  if (!group || !group->is_multicast()) return nullptr;
  const Segment segment = largest_segment(link, *group, nodes);
  const auto listeners = static_cast<int>(segment.nodes.size());
  if (!is_worthwhile(code, listeners, nodes)) return nullptr;
  const size_t datagram_bytes =
      std::max(segment.datagram_bytes, multicast::smallest_datagram_bytes);
  auto stream =
      multicast::Broadcaster::open(loop, segment.own_ip, *group, listeners, datagram_bytes);
  if (!stream) return nullptr;

  pb::WriteFrame frame;
  pb::Listen& listen = *frame.mutable_listen();
  listen.set_multicast(ticket.multicast());
  listen.set_writer(to_string((*stream)->address()));
  listen.mutable_channel()->set_id((*stream)->channel().id);
  listen.mutable_channel()->set_key((*stream)->channel().key);
  listen.set_datagram_bytes(datagram_bytes);
  // A node's window must hold the stripes that are buffered here, and as much again for the time
  // that their frames are in transit.
  listen.set_window_bytes(2 * (limits::broadcast_window_bytes +
                               code.columns() * (ticket.packet_bytes() + check_bytes)));
  auto broadcast = std::make_unique<Broadcast>(link, code, nodes, *std::move(stream));
  for (int number = 0; number < listeners; ++number) {
    listen.set_receiver(number);
    segment.nodes[number]->push_control(frame);
    broadcast->listeners_[number] = segment.nodes[number];
  }
  return broadcast;
}

Broadcast::Broadcast(Link& link, const Code& code, std::vector<ShardSender*> nodes,
                     std::unique_ptr<multicast::Broadcaster> stream)
    : link_(link),
      code_(code),
      nodes_(std::move(nodes)),
      stream_(std::move(stream)),
      source_encoder_({Matrix::identity(code.columns())}),
      lags_(nodes_.size(), limits::put_grace, limits::put_stall_timeout, Clock::now()) {}

void Broadcast::add(const pb::WriteFrame& frame, const Id& write, uint64_t stripe, ByteView data) {
  sources_.resize(data.empty() ? 0 : source_encoder_.shard_bytes(data.size()));
  if (!data.empty()) source_encoder_.encode(write, stripe, data, {sources_.data()});
  pb::StreamRange range;
  range.set_bytes(sources_.size());
  stream_->modify([&](Sender& sender) {
    range.set_offset(sender.written_bytes());
    sender.write(sources_);
    if (frame.has_end()) sender.flush();
  });
  stripes_.push_back({frame, stripe, Bytes(data.begin(), data.end()), range});
}

std::optional<Broadcast::Stripe> Broadcast::take() {
  if (stripes_.empty()) return std::nullopt;
  const uint64_t end = end_of(stripes_.front().sources);
  if (stripes_.back().frame.has_end() ||
      end_of(stripes_.back().sources) >= end + limits::broadcast_window_bytes)
    await_delivery(end);
  if (has_listeners() && stream_->inspect(&Sender::complete_bytes) < end) return std::nullopt;
  Stripe stripe = std::move(stripes_.front());
  stripes_.pop_front();
  lags_.advance(stripe.data.size(), Clock::now());
  return stripe;
}

bool Broadcast::is_idle() const { return stream_->inspect(&Sender::is_idle); }

void Broadcast::await_delivery(uint64_t offset) {
  while (!io::is_cancelled()) {
    if (Clock::now() >= lags_.next_sample_time()) drop_stragglers();
    drop_disconnected();
    if (!has_listeners() || stream_->inspect(&Sender::complete_bytes) >= offset) return;
    stream_->await_delivery(offset, lags_.next_sample_time());
  }
}

// Moves stalled listeners and stragglers to unicast. A listener is charged only while most of the
// others are idle.
void Broadcast::drop_stragglers() {
  std::map<int, Sender::ReceiverProgress> progress_by_receiver;
  const uint64_t delivered = stream_->inspect([&](const Sender& sender) {
    for (const auto& [number, node] : listeners_)
      progress_by_receiver[number] = sender.progress_of(number);
    return sender.complete_bytes();
  });
  std::vector<LagTracker::Sample> samples(nodes_.size());
  for (const auto& [number, progress] : progress_by_receiver)
    samples[number] = {progress.datagrams, progress.is_awaited};
  const auto awaited = std::ranges::count(samples, true, &LagTracker::Sample::is_awaited);
  const Duration allowance = link_.allowance();
  track_stall(progress_by_receiver,
              lags_.record(samples, 2 * awaited < std::ssize(listeners_), allowance, Clock::now()));
  for (const auto& [number, progress] : progress_by_receiver) {
    const Duration timeout =
        progress.has_received ? limits::broadcast_stall_timeout : limits::broadcast_start_timeout;
    const bool is_stalled =
        progress.complete_bytes == delivered && stalled_for_ > timeout + allowance;
    if (!lags_.is_straggler(number) && !is_stalled) continue;
    link_.puts().avoid_multicast(listeners_.at(number)->place().node());
    drop(number, progress.has_received
                     ? "this node cannot keep up with the writer's multicast"
                     : "the writer's multicast, or this node's answer, does not arrive");
  }
}

// Tracks how long the slowest listener has made no progress. If the writer's own link is congested,
// blocks complete rarely and even the requests to listen arrive late, and falling back on unicast
// would only add traffic. So progress is measured in datagrams, and time counts for less until
// every node has received its request.
void Broadcast::track_stall(const std::map<int, Sender::ReceiverProgress>& progress_by_receiver,
                            Duration waited) {
  uint64_t fewest = UINT64_MAX;
  bool are_all_invited = true;
  for (const auto& [number, progress] : progress_by_receiver) {
    fewest = std::min(fewest, progress.datagrams);
    are_all_invited =
        are_all_invited && (progress.has_reported || listeners_.at(number)->state(true).is_idle);
  }
  stalled_for_ += are_all_invited ? waited : waited / 8;
  if (std::exchange(min_datagrams_, fewest) < fewest) stalled_for_ = {};
}

void Broadcast::drop_disconnected() {
  for (auto next = listeners_.begin(); next != listeners_.end();) {
    const auto [number, listener] = *next++;
    if (!listener->listens()) drop(number, "");
  }
  if (is_worthwhile(code_, std::ssize(listeners_), nodes_)) return;
  while (has_listeners())
    drop(listeners_.begin()->first, "too few nodes get the writer's multicast");
}

void Broadcast::drop(int number, const std::string& reason) {
  pb::WriteFrame frame;
  frame.set_stop_listening(reason);
  listeners_.at(number)->push_control(frame);
  listeners_.erase(number);
  stream_->modify([&](Sender& sender) { sender.drop(number); });
}

}  // namespace mendcast::client
