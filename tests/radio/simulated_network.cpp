#include "tests/radio/simulated_network.h"

namespace mendcast::radio {
namespace {

constexpr size_t header_bytes = 66;
constexpr size_t segment_bytes = 1448;
constexpr size_t record_bytes = 34;  // A TLS record and a frame header.
constexpr size_t hello_bytes = 400;
constexpr size_t window_segments = 4;
constexpr int linear_retries = 6;
constexpr int max_retries = 450;  // About 15 minutes.

}  // namespace

// Queued messages may own their connection, which would then never be freed.
SimulatedNetwork::~SimulatedNetwork() {
  for (const auto& weak : connections_) {
    if (const auto connection = weak.lock()) connection->directions_ = {};
  }
}

void SimulatedNetwork::step() {
  auto next = events_.extract(events_.begin());
  now_ = next.key();
  next.mapped()();
}

std::optional<Time> SimulatedNetwork::carry(int from, int to, size_t bytes) {
  const std::optional<Time> sent = medium.send(from, bytes, false, now_);
  return sent ? medium.arrival(from, to, false, *sent) : std::nullopt;
}

// The handshakes of TCP and TLS take one round trip each.
std::shared_ptr<SimulatedConnection> SimulatedConnection::open(SimulatedNetwork& network,
                                                               int client, int server) {
  const auto connection = std::make_shared<SimulatedConnection>(network, client, server);
  std::erase_if(network.connections_, [](const auto& weak) { return weak.expired(); });
  network.connections_.push_back(connection);
  SimulatedConnection* self = connection.get();
  const Event establish = [self] {
    for (const int side : {0, 1}) self->send_next(side);
  };
  const Event greet = [=] {
    self->transmit(0, {hello_bytes, [=] { self->transmit(1, {hello_bytes, establish}, 0); }}, 0);
  };
  self->transmit(0, {0, [=] { self->transmit(1, {0, greet}, 0); }}, 0);
  return connection;
}

void SimulatedConnection::send(int from, size_t bytes, Event deliver) {
  const int side = from == hosts_[0] ? 0 : 1;
  Direction& direction = directions_[side];
  constexpr size_t window_bytes = window_segments * segment_bytes;
  for (bytes += record_bytes; bytes > window_bytes; bytes -= window_bytes)
    direction.queue.push_back({window_bytes, [] {}});
  direction.queue.push_back({bytes, std::move(deliver)});
  if (!direction.is_busy) send_next(side);
}

void SimulatedConnection::close(int from, Event notify) {
  if (std::exchange(is_closed_, true)) return;
  directions_ = {};
  const auto closing = std::make_shared<SimulatedConnection>(network_, hosts_[0], hosts_[1]);
  closing->transmit(from == hosts_[0] ? 0 : 1, {0, std::move(notify)}, 0);
}

// Messages that have queued up during a loss share the next segment.
void SimulatedConnection::send_next(int side) {
  std::deque<Message>& queue = directions_[side].queue;
  directions_[side].is_busy = !queue.empty();
  if (queue.empty()) return;
  Message joined = std::move(queue.front());
  for (queue.pop_front(); !queue.empty() && joined.bytes + queue.front().bytes <= segment_bytes;
       queue.pop_front()) {
    joined = {joined.bytes + queue.front().bytes,
              [this, first = joined.deliver, second = queue.front().deliver] {
                first();
                if (!is_closed_) second();
              }};
  }
  joined.is_data = true;
  transmit(side, std::move(joined), 0);
}

// Sends the segments of `message` that are still missing. The next message follows once all of them
// have been acknowledged.
void SimulatedConnection::transmit(int side, Message message, int retries) {
  if (is_closed_) return;
  const auto self = shared_from_this();
  const Time began = network_.now();
  const auto carry = [this](int from, size_t bytes) {
    wire_bytes_ += bytes + header_bytes;
    return network_.carry(hosts_[from], hosts_[1 - from], bytes + header_bytes);
  };
  const Duration backoff =
      round_trip_ == Duration()
          ? 1s
          : (200ms + round_trip_) * (1 << std::clamp(retries - linear_retries, 0, 4));
  const auto retry = [=, this](const Message& rest) {
    network_.at(began + std::min(backoff, limits::max_retransmission_interval), [=, this] {
      has_retransmitted_ = true;
      if (retries < max_retries) self->transmit(side, rest, retries + 1);
    });
  };
  std::optional<Time> arrived;
  size_t lost_bytes = 0;
  bool is_complete = true;
  for (size_t at = 0; at == 0 || at < message.bytes; at += segment_bytes) {
    const size_t bytes = std::min(segment_bytes, message.bytes - at);
    arrived = carry(side, bytes);
    if (!arrived) lost_bytes += bytes;
    is_complete = is_complete && arrived;
  }
  if (!is_complete) return retry({lost_bytes, message.deliver, message.is_data});
  network_.at(*arrived, [=, this] {
    if (self->is_closed_) return;
    round_trip_ = 2 * (network_.now() - began);
    const std::optional<Time> acknowledged = message.is_data ? carry(1 - side, 0) : std::nullopt;
    if (acknowledged) network_.at(*acknowledged, [=] { self->send_next(side); });
    if (message.is_data && !acknowledged)
      retry({std::min(message.bytes, segment_bytes), [] {}, true});
    message.deliver();
  });
}

}  // namespace mendcast::radio
