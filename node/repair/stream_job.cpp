#include "node/repair/stream_job.h"

#include <algorithm>

#include "common/base/units.h"

namespace mendcast::node {
namespace {

constexpr uint32_t max_window_blocks = 24;
// A stream may run ahead of the others by this much of its own rate. What it has sent ahead is lost
// if the job ends early, which on a slow link makes a large window expensive.
constexpr Duration window_time = 2s;
// Jumbo datagrams are offered only if every stream still gets this many blocks, and this many
// datagrams of flow-control credit.
constexpr uint32_t min_jumbo_blocks = 6;
constexpr uint32_t min_jumbo_credit = 32;

}  // namespace

Result<Address> StreamJob::address_of(uint32_t node) const {
  return resolve(topology_.addresses(static_cast<int>(node)));
}

Result<pb::JobPrepared> StreamJob::prepare(size_t max_datagram) {
  pb::JobPrepared prepared;
  for (int stream = 0; stream < topology_.streams_size(); ++stream) {
    if (topology_.streams(stream).sender() != topology_.you()) continue;
    const multicast::Channel& channel = channels_[stream] = multicast::Channel::make();
    pb::Channel& out = *prepared.add_channels();
    out.set_transfer(stream);
    out.set_id(channel.id);
    out.set_key(channel.key);
  }
  size_t datagram_bytes = std::clamp(max_datagram, multicast::smallest_datagram_bytes,
                                     multicast::largest_datagram_bytes);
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
  return driver_.capacity(datagram_bytes) >= received * min_jumbo_credit;
}

multicast::StreamShape StreamJob::shape_of(int stream, size_t datagram_bytes) const {
  const size_t payload_bytes = datagram_bytes - multicast::overhead_bytes;
  return {stream_bytes(stream, payload_bytes), payload_bytes};
}

Result<> StreamJob::start(const pb::JobControl& control, Time now) {
  if (control.datagram_bytes() < multicast::smallest_datagram_bytes ||
      control.datagram_bytes() > multicast::largest_datagram_bytes) {
    return fail(ErrorKind::invalid, "datagrams of {} bytes cannot be used",
                control.datagram_bytes());
  }
  TRY(open_receivers(control));
  TRY(open_senders(control.datagram_bytes()));
  set_rate(control.bytes_per_second());
  started_at_ = report_at_ = now;
  if (control.report_interval_ms() > 0) report_interval_ = control.report_interval_ms() * 1ms;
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
    const uint32_t needed = min_windows_[stream] = min_window(stream, shape.full_block_bytes());
    if (channel == control.channels().end() || channel->key().size() != multicast::key_bytes ||
        needed > multicast::max_open_blocks) {
      return fail(ErrorKind::invalid, "transfer {} of the job cannot be received", stream);
    }
    multicast::Receiver receiver(
        shape, needed, std::max(driver_.capacity(control.datagram_bytes()) / streams, 2U));
    const Address sender = TRY(address_of(topology_.streams(stream).sender()));
    receivers_[stream] = &driver_.add_receiver({channel->id(), channel->key()}, std::move(receiver),
                                               *number, sender);
  }
  return {};
}

void StreamJob::grow_windows(Time now) {
  const double share = to_seconds(window_time) / to_seconds(now - started_at_ + window_time / 100);
  for (const auto& [stream, receiver] : receivers_) {
    const auto wanted = static_cast<uint64_t>(share * static_cast<double>(receiver->available()));
    const size_t block_bytes = receiver->shape().full_block_bytes();
    receiver->grow_window(
        std::min<uint64_t>({min_windows_[stream] + wanted / block_bytes, max_window_blocks,
                            limits::job_window_bytes / receivers_.size() / block_bytes}));
  }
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

std::optional<pb::JobProgress> StreamJob::take_report(Time now) {
  if (now < report_at_ && finished() == has_reported_finished_) return std::nullopt;
  has_reported_finished_ = finished();
  report_at_ = now + report_interval_.value_or(limits::progress_interval);
  return progress(now);
}

pb::JobProgress StreamJob::progress(Time now) {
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
    for (int i = 0; report_interval_ && i < topology_.streams(stream).receivers_size(); ++i) {
      const multicast::Sender::LinkState measured = sender->link_to(i, now);
      pb::JobProgress::Link& link = *current.add_links();
      link.set_stream(stream);
      link.set_receiver(i);
      link.set_arrived_datagrams(measured.arrived_datagrams);
      link.set_lost_datagrams(measured.lost_datagrams);
      link.set_delivered_bytes(measured.delivered_bytes);
      link.set_busy_microseconds(sender->busy_time() / 1us);
      link.set_round_trip_microseconds(measured.round_trip / 1us);
      link.set_stalled_milliseconds(measured.stalled_for / 1ms);
    }
  }
  return current;
}

pb::JobProgress StreamJob::last_report(Time now) {
  pb::JobProgress last = progress(now);
  last.set_last(true);
  for (const auto& [stream, receiver] : receivers_) {
    if (receiver->waiting()) last.add_starved(stream);
  }
  return last;
}

}  // namespace mendcast::node
