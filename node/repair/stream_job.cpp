#include "node/repair/stream_job.h"

#include <algorithm>

namespace mendcast::node {
namespace {

constexpr uint32_t default_window_blocks = 24;
// Jumbo datagrams are offered only if every stream still gets this many blocks, and this many
// datagrams of flow-control credit.
constexpr uint32_t min_jumbo_blocks = 6;
constexpr uint32_t min_jumbo_credit = 32;

}  // namespace

Result<Address> StreamJob::address_of(uint32_t node) const {
  return resolve(topology_.addresses(static_cast<int>(node)));
}

size_t StreamJob::min_mtu(uint32_t own_ip) const {
  size_t mtu = interface_of(own_ip).mtu;
  for (const std::string& address : topology_.addresses()) {
    if (const Result<Address> peer = resolve(address))
      mtu = std::min(mtu, route_mtu(own_ip, *peer).value_or(mtu));
  }
  return std::max(mtu, multicast::smallest_datagram_bytes + multicast::ip_and_udp_bytes);
}

pb::JobPrepared StreamJob::prepare(uint32_t own_ip) {
  pb::JobPrepared prepared;
  for (int stream = 0; stream < topology_.streams_size(); ++stream) {
    if (topology_.streams(stream).sender() != topology_.you()) continue;
    const multicast::Channel& channel = channels_[stream] = multicast::Channel::make();
    pb::Channel& out = *prepared.add_channels();
    out.set_transfer(stream);
    out.set_id(channel.id);
    out.set_key(channel.key);
  }
  size_t datagram_bytes =
      std::min(min_mtu(own_ip) - multicast::ip_and_udp_bytes, multicast::largest_datagram_bytes);
  while (datagram_bytes > multicast::default_datagram_bytes && !should_offer(datagram_bytes))
    datagram_bytes = std::max(datagram_bytes / 2, multicast::default_datagram_bytes);
  prepared.set_datagram_bytes(datagram_bytes);
  prepared.set_supports_bursts(true);
  return prepared;
}

// Jumbo datagrams cost less CPU for each byte, but need long streams, more memory, and a large
// socket buffer.
bool StreamJob::should_offer(size_t datagram_bytes) const {
  const size_t received = streams_received(topology_);
  const size_t streams = received + channels_.size();
  for (int stream = 0; stream < topology_.streams_size(); ++stream) {
    const multicast::StreamShape shape = shape_of(stream, datagram_bytes);
    if (shape.blocks() < min_jumbo_blocks ||
        shape.full_block_bytes() * min_jumbo_blocks * streams > limits::job_window_bytes)
      return false;
  }
  return socket_.capacity(datagram_bytes) >= received * min_jumbo_credit;
}

multicast::StreamShape StreamJob::shape_of(int stream, size_t datagram_bytes) const {
  const size_t payload_bytes = datagram_bytes - multicast::overhead_bytes;
  return {stream_bytes(stream, payload_bytes), payload_bytes};
}

Result<> StreamJob::start(const pb::JobControl& control) {
  if (control.datagram_bytes() < multicast::smallest_datagram_bytes ||
      control.datagram_bytes() > multicast::largest_datagram_bytes) {
    return fail(ErrorKind::invalid, "datagrams of {} bytes cannot be used",
                control.datagram_bytes());
  }
  TRY(open_receivers(control));
  TRY(open_senders(control.datagram_bytes()));
  set_rate(control.bytes_per_second());
  return {};
}

Result<> StreamJob::open_receivers(const pb::JobControl& control) {
  const uint32_t streams = streams_received(topology_);
  for (int stream = 0; stream < topology_.streams_size(); ++stream) {
    const std::optional<int> number = receiver_number(topology_, topology_.streams(stream));
    if (!number) continue;
    const auto channel =
        std::ranges::find(control.channels(), uint32_t(stream), &pb::Channel::transfer);
    const multicast::StreamShape shape = shape_of(stream, control.datagram_bytes());
    // The window must hold a little over twice `unit_bytes`, because a relay step runs a block
    // ahead of the newcomer step that reads the same stream.
    const uint32_t needed = 2 * divide_up(unit_bytes(stream), shape.full_block_bytes()) + 4;
    if (channel == control.channels().end() || channel->key().size() != multicast::key_bytes ||
        needed > multicast::max_open_blocks) {
      return fail(ErrorKind::invalid, "transfer {} of the job cannot be received", stream);
    }
    const uint32_t affordable = limits::job_window_bytes / streams / shape.full_block_bytes();
    multicast::Receiver receiver(
        shape, std::max(needed, std::min(affordable, default_window_blocks)),
        std::max(socket_.capacity(control.datagram_bytes()) / streams, 2U));
    const Address sender = TRY(address_of(topology_.streams(stream).sender()));
    receivers_[stream] = &driver_.add_receiver({channel->id(), channel->key()}, std::move(receiver),
                                               *number, sender);
  }
  return {};
}

Result<> StreamJob::open_senders(size_t datagram_bytes) {
  for (const auto& [number, channel] : channels_) {
    const pb::Topology::Stream& stream = topology_.streams(number);
    const Address to = TRY(is_multicast(stream) ? resolve(topology_.multicast())
                                                : address_of(stream.receivers(0)));
    senders_[number] =
        &driver_.add_sender(channel, shape_of(number, datagram_bytes), stream.receivers_size(), to);
  }
  return {};
}

void StreamJob::set_rate(uint64_t job_bytes_per_second) {
  int total_weight = 0;
  for (int stream = 0; stream < topology_.streams_size(); ++stream) total_weight += weight(stream);
  for (const auto& [stream, sender] : senders_)
    sender->set_rate(divide_up<uint64_t>(job_bytes_per_second * weight(stream), total_weight));
}

bool StreamJob::finished() const {
  const auto is_finished = [](const auto& entry) { return entry.second->finished(); };
  return std::ranges::all_of(senders_, is_finished) && std::ranges::all_of(receivers_, is_finished);
}

pb::JobProgress StreamJob::progress() const {
  pb::JobProgress current;
  current.set_finished(finished());
  current.set_wire_bytes(driver_.wire_bytes());
  for (const auto& [stream, receiver] : receivers_)
    current.set_received_bytes(current.received_bytes() + receiver->received_bytes());
  for (const auto& [stream, sender] : senders_) {
    if (stream == senders_.begin()->first || sender->delivered_bytes() < current.delivered_bytes())
      current.set_delivered_bytes(sender->delivered_bytes());
    current.set_busy_microseconds(
        std::max<uint64_t>(current.busy_microseconds(), sender->busy_time() / 1us));
    current.set_payload_bytes(current.payload_bytes() + sender->payload_bytes());
    current.set_retransmit_bytes(current.retransmit_bytes() + sender->retransmit_bytes());
  }
  return current;
}

pb::JobProgress StreamJob::last_report() {
  pb::JobProgress last = progress();
  last.set_last(true);
  for (const auto& [stream, receiver] : receivers_) {
    if (receiver->waiting()) last.add_starved(stream);
  }
  return last;
}

}  // namespace mendcast::node
